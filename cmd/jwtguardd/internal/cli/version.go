package cli

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"runtime"
	"runtime/debug"
)

func setupVersion(*flag.FlagSet) action {
	return func(_ context.Context, run invocation) error {
		var version string
		if info, ok := debug.ReadBuildInfo(); ok {
			version = info.Main.Version
		}
		_, err := fmt.Fprintln(run.stdout, "jwtguardd", cmp.Or(version, "(devel)"), runtime.Version())
		return err
	}
}
