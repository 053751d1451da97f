package cli

import (
	"context"
	"flag"
)

// command is one row of the table of commands.
type command struct {
	name    string
	args    string // what follows the name in the usage line
	summary string
	// setup declares the flags, and returns what to run once they are parsed.
	setup func(flags *flag.FlagSet) action
}

// action runs a command on the arguments that are not flags. It returns
// errFinding for exit code 1 with nothing more to say, a usageError for exit
// code 2, and any other error to have it printed with exit code 1.
type action func(ctx context.Context, std streams, args []string) error

// commands lists the commands as help shows them. The first is the default.
func commands() []command {
	return []command{
		{"generate", "[-tags T] [-func NAME] [packages]", "write jwtguard_gen.go in each package that has routes (the default command)", setupGenerate},
		{"check", "[-tags T] [-func NAME] [packages]", "write nothing; exit 1 with a diff if the output is missing or stale", setupCheck},
		{"routes", "[-json | -markdown | -html] [flags] [packages]", "show who may call what", setupRoutes},
		{"diff", "[flags] OLD.json NEW.json", "compare two manifests; exit 1 if a route may admit someone that it did not before", setupDiff},
		{"explain", "[flags] METHOD PATH [packages]", "show how a request is judged, for the token or JSON claims on standard input", setupExplain},
		{"openapi", "[flags] FILE [packages]", "print an OpenAPI or Swagger document with each operation's security filled in", setupOpenAPI},
		{"help", "[command | directives]", "show how to use a command, or the directives", setupHelp},
		{"version", "", "print the version", setupVersion},
	}
}
