// Package diag collects the faults that the generator's stages find.
package diag

import (
	"fmt"
	"go/token"
	"path/filepath"
)

// Fault is one diagnostic.
type Fault struct {
	Pos, End token.Pos // End is set only with a Fix
	Message  string
	Fix      string // if not empty, what to write from Pos to End
}

// List gathers faults. It is not safe for concurrent use.
type List struct {
	Fset   *token.FileSet
	Base   string // the folder that file names are relative to
	Faults []Fault
}

// Addf records a fault that has no mechanical fix.
func (l *List) Addf(pos token.Pos, format string, args ...any) {
	l.Faults = append(l.Faults, Fault{Pos: pos, Message: fmt.Sprintf(format, args...)})
}

// Fixf records a fault that is mended by writing fix over length bytes at pos.
func (l *List) Fixf(pos token.Pos, length int, fix, format string, args ...any) {
	l.Faults = append(l.Faults, Fault{Pos: pos, End: pos + token.Pos(length), Fix: fix, Message: fmt.Sprintf(format, args...)})
}

// Position names the file relative to Base, with forward slashes. It ignores
// //line comments, since a directive is mended where it stands.
func (l *List) Position(pos token.Pos) token.Position {
	position := l.Fset.PositionFor(pos, false)
	if relative, err := filepath.Rel(l.Base, position.Filename); err == nil {
		position.Filename = relative
	}
	position.Filename = filepath.ToSlash(position.Filename)
	return position
}

// Where returns "file.go:line", for naming a second place in a message.
func (l *List) Where(pos token.Pos) string {
	position := l.Position(pos)
	return fmt.Sprintf("%s:%d", position.Filename, position.Line)
}
