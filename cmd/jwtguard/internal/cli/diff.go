package cli

import (
	"context"
	"flag"

	"github.com/jwtguard/jwtguard/cmd/jwtguard/internal/diff"
	"github.com/jwtguard/jwtguard/cmd/jwtguard/internal/routing"
)

func setupDiff(flags *flag.FlagSet) action {
	paths := claimFlags(flags)
	limit := flags.Int("limit", diff.DefaultLimit, "most `steps` to spend on one pair of rules")
	return func(_ context.Context, std streams, names []string) error {
		switch {
		case len(names) != 2:
			return usagef(`diff takes two manifests; write each with "jwtguard routes -json"`)
		case names[0] == "-" && names[1] == "-":
			return usagef("only one manifest can come from standard input")
		case *limit < 1:
			return usagef("-limit must be at least 1")
		}
		var tables [2]*routing.Table
		for i, name := range names {
			manifest, err := readManifest(std, name)
			if err != nil {
				return err
			}
			if tables[i], err = routing.New(manifest); err != nil {
				return inFile(name, err)
			}
		}
		report := diff.Compare(tables[0], tables[1], diff.Options{Claims: *paths, Limit: *limit})
		return conclude(std, report.String(), report.Safe())
	}
}
