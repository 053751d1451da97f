package cli

import (
	"context"
	"flag"
	"fmt"
	"slices"

	"github.com/jwtguard/jwtguard/generator"
)

// source holds the flags of a command that reads packages.
type source struct{ config generator.Config }

// sourceFlags declares -tags and -func.
func sourceFlags(flags *flag.FlagSet) *source {
	s := &source{}
	flags.StringVar(&s.config.Tags, "tags", "", "build `tags`, separated by commas")
	flags.StringVar(&s.config.Func, "func", "", "`name` of the generated function (default: the name it has now, or RegisterRoutes)")
	return s
}

// load runs the generator. If there are diagnostics, it prints them and returns errFinding.
func (s *source) load(ctx context.Context, std streams, patterns []string) (generator.Result, error) {
	for _, pattern := range patterns {
		if slices.Contains(commandNames(), pattern) {
			return generator.Result{}, usagef("%q is a command, so it goes first; a folder is written ./%[1]s", pattern)
		}
	}
	config := s.config
	config.Patterns = patterns
	if err := config.Validate(); err != nil {
		return generator.Result{}, usageError(err.Error())
	}
	result, err := generator.Generate(ctx, config)
	if err != nil {
		return result, err
	}
	for _, diagnostic := range result.Diagnostics {
		fmt.Fprintln(std.stderr, diagnostic)
	}
	if len(result.Diagnostics) > 0 {
		return result, errFinding
	}
	return result, nil
}
