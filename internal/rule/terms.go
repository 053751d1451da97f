package rule

import (
	"fmt"
	"go/token"
	"slices"
	"strings"
	"time"
)

// term is one row of the grammar.
type term struct {
	name    string
	kind    Kind
	example string
	// build fills in e from the term's values, or says what is wrong with them.
	build func(e *Expr, values []value) *Error
}

var terms = []term{
	{"role", Role, "role=leader,admin", buildList},
	{"scope", Scope, "scope=leaves:read", buildList},
	{"perm", Perm, "perm=leave:approve", buildList},
	{"claim", Claim, "claim.grade=vip", buildClaim},
	{"owner", Owner, "owner=:id", buildOwner},
	{"fresh", Fresh, "fresh=5m", buildFresh},
	{"if", If, "if=CanApprove", buildIf},
}

func termOf(kind Kind) term {
	return terms[slices.IndexFunc(terms, func(t term) bool { return t.kind == kind })]
}

func termNames() []string {
	names := make([]string, len(terms))
	for i, t := range terms {
		names[i] = t.name
	}
	return names
}

// Examples returns one example of each term, for help text.
func Examples() []string {
	examples := make([]string, len(terms))
	for i, t := range terms {
		examples[i] = t.example
	}
	return examples
}

// value is one item to the right of "=".
type value struct {
	text    string
	isParam bool // written after a colon
	offset  int
	end     int
}

func (v value) fault(format string, args ...any) *Error {
	return &Error{Offset: v.offset, End: v.end, Message: fmt.Sprintf(format, args...)}
}

func buildList(e *Expr, values []value) *Error {
	for _, v := range values {
		if v.isParam {
			return v.fault("a path parameter must stand alone in owner=:%s or claim.NAME=:%[1]s; for the text itself write %q", v.text, ":"+v.text)
		}
		e.Values = append(e.Values, v.text)
	}
	return nil
}

func buildClaim(e *Expr, values []value) *Error {
	if len(values) == 1 && values[0].isParam {
		e.Kind, e.Param = ClaimParam, values[0].text
		return nil
	}
	return buildList(e, values)
}

func buildOwner(e *Expr, values []value) *Error {
	v := values[0]
	if len(values) > 1 {
		return values[1].fault(`owner takes one path parameter; join several terms with "or"`)
	}
	if !v.isParam {
		name := ":" + Quote(strings.Trim(v.text, "{}:*"))
		fault := v.fault("owner compares the subject with a path parameter; write owner=%s", name)
		fault.Fix = name
		return fault
	}
	e.Param = v.text
	return nil
}

func buildFresh(e *Expr, values []value) *Error {
	within, err := time.ParseDuration(values[0].text)
	if len(values) > 1 || values[0].isParam || err != nil || within <= 0 {
		return values[0].fault("fresh takes one positive duration; write it like fresh=90s, fresh=5m or fresh=24h")
	}
	e.Within = within
	return nil
}

func buildIf(e *Expr, values []value) *Error {
	if len(values) > 1 || values[0].isParam || !IsFuncName(values[0].text) {
		return values[0].fault("if takes the name of one function or method; write it like if=CanApprove")
	}
	e.Name = values[0].text
	return nil
}

// IsFuncName reports whether name can follow "if=": Go identifiers joined by dots.
func IsFuncName(name string) bool {
	return !slices.ContainsFunc(strings.Split(name, "."), func(part string) bool { return !token.IsIdentifier(part) })
}
