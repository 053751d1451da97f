package cli

import (
	"context"
	"flag"
	"fmt"
	"runtime"
	"runtime/debug"
)

func setupVersion(*flag.FlagSet) action {
	return func(_ context.Context, std streams, args []string) error {
		if len(args) > 0 {
			return usagef("version takes no arguments")
		}
		version := "(devel)"
		if info, ok := debug.ReadBuildInfo(); ok && info.Main.Replace == nil && info.Main.Version != "" {
			version = info.Main.Version
		}
		_, err := fmt.Fprintln(std.stdout, "jwtguard", version, runtime.Version())
		return err
	}
}
