package cli

import (
	"strings"

	"golang.org/x/tools/go/analysis/unitchecker"

	"github.com/jwtguard/jwtguard/generator/analyzer"
)

// CalledByVet reports whether args are those that "go vet -vettool" passes: a
// question about the tool, or flags and then the description of one package.
func CalledByVet(args []string) bool {
	if len(args) == 0 {
		return false
	}
	first, last := args[0], args[len(args)-1]
	if len(args) == 1 && (first == "-V=full" || first == "-flags") {
		return true
	}
	return strings.HasSuffix(last, "vet.cfg") && (len(args) == 1 || strings.HasPrefix(first, "-"))
}

// Vet serves "go vet" from the process's own arguments and streams, and exits.
func Vet() { unitchecker.Main(analyzer.Analyzer) }
