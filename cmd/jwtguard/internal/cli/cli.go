// Package cli is the jwtguard command: its flags, output and exit codes.
package cli

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/jwtguard/jwtguard/internal/suggest"
)

// streams are a command's standard input, output and error.
type streams struct {
	stdin          io.Reader
	stdout, stderr io.Writer
}

// errFinding ends a command that has already printed what it found.
var errFinding = errors.New("there are findings")

// usageError is a fault in the command line.
type usageError string

func (e usageError) Error() string { return string(e) }

func usagef(format string, args ...any) error { return usageError(fmt.Sprintf(format, args...)) }

// Main runs the command line args, which lack the program's name, and returns
// the exit code: 0 for success, 1 for a finding or a failure, 2 for bad usage.
func Main(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	cmd, args, err := choose(args)
	if err == nil {
		err = cmd.run(ctx, streams{stdin, stdout, stderr}, args)
	}
	if err == nil {
		return 0
	}
	if usage, ok := errors.AsType[usageError](err); ok {
		fmt.Fprintf(stderr, "jwtguard: %s\nusage: %s\nRun \"jwtguard help\" for more.\n", usage, cmd.usage())
		return 2
	}
	if !errors.Is(err, errFinding) {
		fmt.Fprintf(stderr, "jwtguard: %v\n", err)
	}
	return 1
}

// choose returns the command that args name, and the rest of args.
func choose(args []string) (command, []string, error) {
	if len(args) > 0 {
		name := args[0]
		switch name {
		case "-h", "-help", "--help":
			name = "help"
		case "-version", "--version":
			name = "version"
		}
		if cmd, ok := lookup(name); ok {
			return cmd, args[1:], nil
		}
		if nearest, ok := suggest.Nearest(name, commandNames()); ok && !strings.ContainsAny(name, "./-") {
			return commands()[0], nil, usagef("unknown command %q; did you mean %q? (a folder is written ./%[1]s)", name, nearest)
		}
	}
	return commands()[0], args, nil
}

func lookup(name string) (command, bool) {
	if i := slices.Index(commandNames(), name); i >= 0 {
		return commands()[i], true
	}
	return command{}, false
}

func commandNames() []string {
	var names []string
	for _, cmd := range commands() {
		names = append(names, cmd.name)
	}
	return names
}

func (c command) usage() string { return strings.TrimSpace("jwtguard " + c.name + " " + c.args) }

func (c command) flags() (*flag.FlagSet, action) {
	flags := flag.NewFlagSet(c.name, flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	return flags, c.setup(flags)
}

// run accepts flags after other arguments too, up to a "--".
func (c command) run(ctx context.Context, std streams, args []string) error {
	flags, act := c.flags()
	var plain []string
	for len(args) > 0 {
		if err := flags.Parse(args); errors.Is(err, flag.ErrHelp) {
			c.describe(std.stdout)
			return nil
		} else if err != nil {
			return usageError(err.Error())
		}
		rest := flags.Args()
		if used := len(args) - len(rest); len(rest) == 0 || used > 0 && args[used-1] == "--" {
			plain = append(plain, rest...)
			break
		}
		plain, args = append(plain, rest[0]), rest[1:]
	}
	return act(ctx, std, plain)
}

func (c command) describe(w io.Writer) {
	fmt.Fprintf(w, "usage: %s\n\n%s%s.\n\n", c.usage(), strings.ToUpper(c.summary[:1]), c.summary[1:])
	flags, _ := c.flags()
	flags.SetOutput(w)
	flags.PrintDefaults()
}
