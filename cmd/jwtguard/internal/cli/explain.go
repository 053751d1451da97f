package cli

import (
	"context"
	"flag"
	"fmt"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/jwtguard/jwtguard/cmd/jwtguard/internal/explain"
)

func setupExplain(flags *flag.FlagSet) action {
	source, paths := routeFlags(flags), claimFlags(flags)
	return func(ctx context.Context, std streams, args []string) error {
		if len(args) < 2 {
			return usagef("explain takes a method and a path, as in GET /leaves/7")
		}
		// Gin routes without the query, and a token may lie in it.
		target, _, _ := strings.Cut(args[1], "?")
		target, _, _ = strings.Cut(target, "#")
		address, err := url.ParseRequestURI(target)
		method, patterns := strings.ToUpper(args[0]), args[2:]
		switch {
		case explain.HasToken(args[0]) || explain.HasToken(target) || slices.ContainsFunc(patterns, explain.HasToken):
			return usagef("give the token on standard input, where the shell's history does not keep it")
		case method == "" || strings.ContainsFunc(method, func(r rune) bool { return r < 'A' || r > 'Z' }):
			return usagef("the method goes first, as in GET /leaves/7")
		case err != nil || address.Host == "" && !strings.HasPrefix(address.Path, "/"):
			return usagef("the path must be a URL or start with a slash, and a %% in it must be written %%25")
		case source.manifest == "-":
			return usagef("standard input is for the token, so -manifest must name a file")
		}
		_, table, err := source.routes(ctx, std, patterns)
		if err != nil {
			return err
		}
		input, err := readToken(std)
		if err != nil {
			return err
		}
		caller, err := explain.ReadCaller(input, *paths)
		if err != nil {
			return inFile("-", err)
		}
		request := explain.Request{Method: method, Path: "/" + strings.TrimPrefix(address.Path, "/"), Caller: caller, Now: time.Now()}
		text, admitted, err := explain.Explain(table, request)
		if err != nil {
			return printable(err)
		}
		return conclude(std, text, admitted)
	}
}

// readToken reads standard input. At a terminal it asks for one line, and does not show it.
func readToken(std streams) ([]byte, error) {
	file, ok := std.stdin.(*os.File)
	if !ok || !term.IsTerminal(int(file.Fd())) {
		return readInput(std, "-")
	}
	fmt.Fprint(std.stderr, "Token or JSON claims (not shown; just Enter for a guest): ")
	defer fmt.Fprintln(std.stderr)
	return term.ReadPassword(int(file.Fd()))
}
