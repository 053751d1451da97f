package check

import (
	"cmp"
	"go/types"
	"slices"

	"github.com/jwtguard/jwtguard/generator/internal/directive"
	"github.com/jwtguard/jwtguard/generator/internal/scan"
	"github.com/jwtguard/jwtguard/internal/rule"
	"github.com/jwtguard/jwtguard/runtime/policy"
)

// level reads the directives of a handler, a type, or all the package's docs.
func (c *checker) level(receiver *types.Named, decls ...*scan.Decl) Policy {
	var p Policy
	var access, group directive.Directive
	for _, decl := range decls {
		names := scope{checker: c, receiver: receiver, decl: decl}
		for _, d := range decl.Directives {
			switch d.Kind {
			case directive.Check, directive.Optional, directive.Public:
				if access.Pos.IsValid() && access.Kind != d.Kind {
					c.faults.Addf(d.Pos, "%s contradicts %s (%s); keep one of them", d.Kind, access.Kind, c.faults.Where(access.Pos))
					continue
				}
				access, p.Access = d, policy.Access(d.Kind)
				p.addRule(d, names)
			case directive.Group:
				if group.Pos.IsValid() {
					c.faults.Addf(d.Pos, "%s already has a %s (%s); join the two prefixes in one", decl, d.Kind, c.faults.Where(group.Pos))
				}
				group, p.prefix = d, d.Path
			case directive.Before:
				p.Before = append(p.Before, names.middleware(d.Words)...)
			case directive.After:
				p.After = append(p.After, names.middleware(d.Words)...)
			case directive.Token:
				for _, source := range d.Words {
					if !slices.Contains(p.Tokens, source.Text) {
						p.Tokens = append(p.Tokens, source.Text)
					}
				}
			case directive.Unknown:
				p.unsure = true
			}
		}
	}
	return p
}

func (p *Policy) addRule(d directive.Directive, names scope) {
	for term := range d.Rule.Terms() {
		switch term.Kind {
		case rule.Role:
			term.Values = names.roles.expand(term, d, names.faults)
		case rule.If:
			word := d.Value(term, 0)
			p.Conditions = append(p.Conditions, names.condition(directive.Word{Text: term.Name, Pos: word.Pos, End: word.End}))
		}
	}
	p.Rule = rule.Join(rule.All, p.Rule, d.Rule)
}

// within returns the policy of inner, a type or a handler, inside p. Checks add
// up, and only an explicit public or optional lifts the outer ones.
func (p Policy) within(inner Policy) Policy {
	joined := Policy{
		Access: cmp.Or(inner.Access, p.Access),
		Before: slices.Concat(p.Before, inner.Before),
		After:  slices.Concat(p.After, inner.After),
		Tokens: inner.Tokens,
		prefix: joinPrefix(p.prefix, inner.prefix),
		unsure: p.unsure || inner.unsure,
	}
	if joined.Access == policy.Checked {
		joined.Rule = rule.Join(rule.All, p.Rule, inner.Rule)
		joined.Conditions = slices.Concat(p.Conditions, inner.Conditions)
	}
	return joined
}
