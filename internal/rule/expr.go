// Package rule is the one definition of access rules: their terms, grammar and
// meaning. The generator, the guard, the gateway and the tools all use it.
package rule

import (
	"context"
	"iter"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/jwtguard/jwtguard/internal/claims"
	"github.com/jwtguard/jwtguard/runtime/authn"
)

// Kind is what an [Expr] tests.
type Kind uint8

// The kinds of expression.
const (
	All        Kind = iota // every operand; with none, any valid token
	Any                    // one of the operands
	Role                   // role=Values
	Scope                  // scope=Values
	Perm                   // perm=Values
	Claim                  // claim.Path=Values
	ClaimParam             // claim.Path=:Param
	Owner                  // owner=:Param
	Fresh                  // fresh=Within
	If                     // if=Name
)

// Expr is a rule. The zero Expr admits any valid token.
type Expr struct {
	Kind     Kind
	Operands []Expr
	Values   []string
	Path     claims.Path
	Param    string // without the colon
	Within   time.Duration
	Name     string
	// Func decides an If. It is nil in a rule read from text.
	Func func(context.Context, *authn.Principal) (bool, error)

	// Offset and ValueOffsets are the bytes at which a parsed term and each of its
	// values (or its parameter, duration or name) start.
	Offset       int
	ValueOffsets []int
}

// Join combines operands under All or Any, without needless nesting.
func Join(kind Kind, operands ...Expr) Expr {
	joined := Expr{Kind: kind}
	for _, operand := range operands {
		switch {
		case operand.Kind == kind:
			joined.Operands = append(joined.Operands, operand.Operands...)
		case operand.IsEmpty():
			return Expr{} // an alternative that always holds
		default:
			joined.Operands = append(joined.Operands, operand)
		}
	}
	if len(joined.Operands) == 1 {
		return joined.Operands[0]
	}
	return joined
}

// IsEmpty reports whether e asks for nothing beyond a valid token.
func (e *Expr) IsEmpty() bool { return e.Kind == All && len(e.Operands) == 0 }

// Terms yields the terms of e from left to right. They may be changed in place.
func (e *Expr) Terms() iter.Seq[*Expr] {
	return func(yield func(*Expr) bool) { e.walk(yield) }
}

func (e *Expr) walk(yield func(*Expr) bool) bool {
	if e.Kind != All && e.Kind != Any {
		return yield(e)
	}
	for i := range e.Operands {
		if !e.Operands[i].walk(yield) {
			return false
		}
	}
	return true
}

// String writes e as [ParseGrouped] reads it.
func (e Expr) String() string {
	switch e.Kind {
	case All, Any:
		parts := make([]string, len(e.Operands))
		for i, operand := range e.Operands {
			if parts[i] = operand.String(); operand.Kind == Any {
				parts[i] = "(" + parts[i] + ")"
			}
		}
		if e.Kind == Any {
			return strings.Join(parts, " or ")
		}
		return strings.Join(parts, " ")
	case Claim:
		return "claim." + e.Path.String() + "=" + list(e.Values)
	case ClaimParam:
		return "claim." + e.Path.String() + "=:" + Quote(e.Param)
	case Owner:
		return "owner=:" + Quote(e.Param)
	case Fresh:
		return "fresh=" + shortDuration(e.Within)
	case If:
		return "if=" + e.Name
	}
	return termOf(e.Kind).name + "=" + list(e.Values)
}

func list(values []string) string {
	quoted := make([]string, len(values))
	for i, value := range values {
		quoted[i] = Quote(value)
	}
	return strings.Join(quoted, ",")
}

// Quote writes a value as a rule needs it: bare if it can be, else in double quotes.
func Quote(value string) string {
	if value == "" || value[0] == ':' || bareFault(value) != "" ||
		strings.ContainsFunc(value, func(r rune) bool { return r == ',' || unicode.IsSpace(r) }) {
		return strconv.Quote(value)
	}
	return value
}

// shortDuration writes 5m rather than 5m0s.
func shortDuration(d time.Duration) string {
	text := d.String()
	if strings.HasSuffix(text, "m0s") {
		text = strings.TrimSuffix(text, "0s")
	}
	if strings.HasSuffix(text, "h0m") {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}
