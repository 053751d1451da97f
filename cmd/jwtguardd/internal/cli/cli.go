// Package cli is the jwtguardd command: its flags, output and exit codes.
package cli

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/jwtguard/jwtguard/internal/suggest"
)

// command is a row of the table in commands.go.
type command struct {
	name    string // one word or two
	args    string // for the usage line
	summary string
	// takes names the plain arguments, if there are any. The action counts them.
	takes string
	// setup declares the flags, and returns what runs once they are parsed.
	setup func(*flag.FlagSet) action
}

type action func(ctx context.Context, run invocation) error

// invocation is what an action is given.
type invocation struct {
	args           []string
	stdin          io.Reader
	stdout, stderr io.Writer
	// onCommandLine holds the flags that did not come from the environment.
	onCommandLine map[string]bool
}

// usageError is a fault in the command line.
type usageError string

func (e usageError) Error() string { return string(e) }

func usagef(format string, args ...any) error { return usageError(fmt.Sprintf(format, args...)) }

// Main runs the command line args, which lack the program's name, and returns
// the exit code: 0 for success, 1 for a failure, 2 for bad usage.
func Main(ctx context.Context, args []string, getenv func(string) string, stdin io.Reader, stdout, stderr io.Writer) int {
	if len(args) > 0 && isHelp(args[0]) {
		args = slices.Concat(args[1:], []string{"-h"})
	}
	cmd, rest, found := choose(args)
	switch {
	case !found && len(args) > 0 && len(args) <= 2 && isHelp(args[len(args)-1]):
		listCommands(stdout)
		return 0
	case !found:
		fmt.Fprintf(stderr, "jwtguardd: %s\n", unknownCommand(args))
		listCommands(stderr)
		return 2
	}
	err := cmd.run(ctx, getenv, invocation{args: rest, stdin: stdin, stdout: stdout, stderr: stderr})
	if err == nil {
		return 0
	}
	fmt.Fprintf(stderr, "jwtguardd: %v\n", err)
	if _, ok := errors.AsType[usageError](err); ok {
		fmt.Fprintf(stderr, "usage: %s\nRun \"jwtguardd help %s\" for the flags.\n", cmd.usage(), cmd.name)
		return 2
	}
	return 1
}

func isHelp(arg string) bool { return slices.Contains([]string{"help", "-h", "-help", "--help"}, arg) }

func choose(args []string) (cmd command, rest []string, found bool) {
	for _, cmd := range commands() {
		if words := strings.Fields(cmd.name); len(args) >= len(words) && slices.Equal(args[:len(words)], words) {
			return cmd, args[len(words):], true
		}
	}
	return command{}, nil, false
}

func unknownCommand(args []string) string {
	var names []string
	for _, cmd := range commands() {
		names = append(names, cmd.name)
	}
	for words := min(len(args), 2); words > 0; words-- {
		if nearest, ok := suggest.Nearest(strings.Join(args[:words], " "), names); ok {
			return fmt.Sprintf("unknown command; did you mean %q?", nearest)
		}
	}
	return "name one of the commands"
}

func listCommands(w io.Writer) {
	fmt.Fprint(w, "usage: jwtguardd COMMAND [flags]\n\n")
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	for _, cmd := range commands() {
		fmt.Fprintf(table, "  %s\t%s\n", cmd.name, cmd.summary)
	}
	table.Flush()
	fmt.Fprint(w, "\nRun \"jwtguardd help COMMAND\" for its flags.\n")
}

func (c command) usage() string {
	return strings.Join(strings.Fields("jwtguardd "+c.name+" "+c.args+" "+c.takes), " ")
}

func (c command) run(ctx context.Context, getenv func(string) string, run invocation) error {
	flags := flag.NewFlagSet(c.name, flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	act := c.setup(flags)
	var err error
	if run.args, err = parse(flags, run.args); errors.Is(err, flag.ErrHelp) {
		fmt.Fprintf(run.stdout, "usage: %s\n\n%s%s.\nEach flag is also an environment variable: -data is %s.\n\n",
			c.usage(), strings.ToUpper(c.summary[:1]), c.summary[1:], envName("data"))
		flags.SetOutput(run.stdout)
		flags.PrintDefaults()
		return nil
	} else if err != nil {
		return err
	}
	if c.takes == "" && len(run.args) > 0 {
		// The argument is not shown, since it may be a misplaced secret.
		return usagef("%s takes only flags; quote a value that has spaces, and write a switch as -name=false", c.name)
	}
	if run.onCommandLine, err = readEnvironment(flags, getenv); err != nil {
		return err
	}
	return act(ctx, run)
}
