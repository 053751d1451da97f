package cli

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/aymanbagabas/go-udiff"
)

func setupCheck(flags *flag.FlagSet) action {
	source := sourceFlags(flags)
	return func(ctx context.Context, std streams, patterns []string) error {
		result, err := source.load(ctx, std, patterns)
		if err != nil {
			return err
		}
		if len(patterns) == 0 && len(result.Files) == 0 {
			fmt.Fprintln(std.stderr, `jwtguard: this folder has no routes to check; for the folders below it, run "jwtguard check ./..."`)
		}
		dir, err := os.Getwd()
		if err != nil {
			return err
		}
		for _, file := range staleFiles(result) {
			name := file.Path
			if relative, err := filepath.Rel(dir, name); err == nil {
				name = filepath.ToSlash(relative)
			}
			fault := "is stale"
			if file.Current == nil {
				fault = "is missing"
			} else if file.Content == nil {
				fault = "is stale, since the package has no routes now"
			}
			fmt.Fprintf(std.stderr, "%s:1:1: the generated file %s; run \"go generate\" or \"go tool jwtguard\" on the package\n", name, fault)
			current := strings.ReplaceAll(string(file.Current), "\r\n", "\n")
			fmt.Fprint(std.stdout, udiff.Unified("a/"+name, "b/"+name, current, string(file.Content)))
			err = errFinding
		}
		return err
	}
}
