package diff

import (
	"slices"
	"strings"

	"github.com/jwtguard/jwtguard/internal/rule"
)

// atoms rewrites a side's rule so that its terms compare with another side's:
// each has one value, a parameter stands as its value in the request, and the
// name of an if= is qualified.
func (s side) atoms(e rule.Expr) rule.Expr {
	var operands []rule.Expr
	switch e.Kind {
	case rule.All, rule.Any:
		for _, operand := range e.Operands {
			operands = append(operands, s.atoms(operand))
		}
		return rule.Join(e.Kind, operands...)
	case rule.Role, rule.Scope, rule.Perm, rule.Claim:
		for _, value := range e.Values {
			operands = append(operands, rule.Expr{Kind: e.Kind, Path: e.Path, Values: []string{value}})
		}
		return rule.Join(rule.Any, operands...)
	case rule.Owner, rule.ClaimParam:
		return rule.Expr{Kind: e.Kind, Path: e.Path, Values: []string{s.params.Param(e.Param)}}
	case rule.If:
		e.Name = s.qualifier + e.Name
	}
	return e
}

// entails reports whether atom b holds for every caller that a holds for, wherever
// the app keeps its claims.
func entails(a, b *rule.Expr) bool {
	switch {
	case a.Kind != b.Kind:
		return false
	case a.Kind == rule.Fresh:
		return a.Within <= b.Within
	case a.Kind == rule.Perm:
		return slices.Contains(grants(b.Values[0]), a.Values[0])
	}
	return a.Name == b.Name && slices.Equal(a.Path, b.Path) && slices.Equal(a.Values, b.Values)
}

// grants lists what covers a permission, from the narrowest to the widest.
func grants(permission string) []string {
	covers := []string{permission}
	for i := strings.LastIndexByte(permission, ':'); i >= 0; i = strings.LastIndexByte(permission[:i], ':') {
		covers = append(covers, permission[:i]+":*")
	}
	return slices.Compact(append(covers, "*"))
}

// implies proves from their form alone that b holds whenever a does. It settles
// reordered rules of any size; false means only that a search is needed.
func (s *search) implies(a, b *rule.Expr) bool {
	if !s.step() {
		return false
	}
	from := func(operand *rule.Expr) bool { return s.implies(operand, b) }
	to := func(operand *rule.Expr) bool { return s.implies(a, operand) }
	switch {
	case b.Kind == rule.All:
		return every(b, to)
	case a.Kind == rule.Any:
		return every(a, from)
	case a.Kind != rule.All && b.Kind != rule.Any:
		return entails(a, b)
	}
	return a.Kind == rule.All && some(a, from) || b.Kind == rule.Any && some(b, to)
}

func some(e *rule.Expr, holds func(*rule.Expr) bool) bool {
	for i := range e.Operands {
		if holds(&e.Operands[i]) {
			return true
		}
	}
	return false
}

func every(e *rule.Expr, holds func(*rule.Expr) bool) bool {
	return !some(e, func(operand *rule.Expr) bool { return !holds(operand) })
}
