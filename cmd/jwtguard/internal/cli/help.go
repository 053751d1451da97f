package cli

import (
	"context"
	"flag"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/jwtguard/jwtguard/generator"
)

func setupHelp(*flag.FlagSet) action {
	return func(_ context.Context, std streams, args []string) error {
		if len(args) == 0 {
			return printOverview(std.stdout)
		}
		topic := strings.Join(args, " ")
		if topic == "directives" {
			_, err := io.WriteString(std.stdout, generator.Grammar())
			return err
		}
		cmd, ok := lookup(topic)
		if !ok {
			return usagef("no help on %q; the topics are directives, %s", topic, strings.Join(commandNames(), ", "))
		}
		cmd.describe(std.stdout)
		return nil
	}
}

func printOverview(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprint(table, "jwtguard writes the Gin wiring for handlers that carry //jwt: directives.\n\n",
		"usage: jwtguard [command] [flags] [packages]\n\n")
	for _, cmd := range commands() {
		fmt.Fprintf(table, "  %s\t%s\n", cmd.name, cmd.summary)
	}
	fmt.Fprint(table, "\nPackages are named as for the go command; the default is \".\".\n",
		"As an analyzer: go vet -vettool=$(go tool -n jwtguard) ./...\n",
		"Exit code 0 is success, 1 a finding or a failure, 2 bad usage.\n",
		"See \"jwtguard help COMMAND\" and \"jwtguard help directives\".\n")
	return table.Flush()
}
