package cli

import (
	"context"
	"encoding/json"
	"flag"
	"io"

	"github.com/jwtguard/jwtguard/cmd/jwtguard/internal/display"
	"github.com/jwtguard/jwtguard/cmd/jwtguard/internal/matrix"
)

func setupRoutes(flags *flag.FlagSet) action {
	source := routeFlags(flags)
	asJSON := flags.Bool("json", false, "print the manifest, for diff and the gateway")
	asMarkdown := flags.Bool("markdown", false, "print a matrix of routes by roles, in Markdown")
	asHTML := flags.Bool("html", false, "print that matrix as one HTML page, with a filter")
	return func(ctx context.Context, std streams, patterns []string) error {
		if *asJSON && *asMarkdown || *asHTML && (*asJSON || *asMarkdown) {
			return usagef("choose one of -json, -markdown and -html")
		}
		manifest, table, err := source.routes(ctx, std, patterns)
		if err != nil {
			return err
		}
		var text string
		switch view := matrix.New(manifest.Roles, table.Routes); {
		case *asJSON:
			var data []byte
			data, err = json.MarshalIndent(manifest, "", "  ")
			text = display.JSON(string(data)) + "\n"
		case *asMarkdown:
			text = view.Markdown()
		case *asHTML:
			text, err = view.HTML()
		default:
			text = view.Table()
		}
		if err != nil {
			return err
		}
		return conclude(std, text, true)
	}
}

// conclude prints a command's report, and ends it with a finding unless all is well.
func conclude(std streams, report string, well bool) error {
	if _, err := io.WriteString(std.stdout, report); err != nil || well {
		return err
	}
	return errFinding
}
