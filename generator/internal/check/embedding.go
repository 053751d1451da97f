package check

import (
	"go/types"
	"slices"

	"github.com/jwtguard/jwtguard/generator/internal/scan"
)

func fields(named *types.Named) []*types.Var {
	if structure, ok := named.Underlying().(*types.Struct); ok {
		return slices.Collect(structure.Fields())
	}
	return nil
}

// embedded returns the embedded fields of named, at any depth, whose types have
// handlers in this package. It does not look inside those.
func (c *checker) embedded(named *types.Named, owners map[string]*owner) []*types.Var {
	var found []*types.Var
	for queue, i := []*types.Named{named}, 0; i < len(queue); i++ {
		for _, field := range fields(queue[i]) {
			inner := namedOf(field.Type())
			if !field.Embedded() || inner == nil || inner.Obj().Pkg() != c.Types || slices.Contains(queue, inner) {
				continue
			}
			if o := owners[inner.Obj().Name()]; o != nil && len(o.handlers) > 0 {
				found = append(found, field)
			} else {
				queue = append(queue, inner)
			}
		}
	}
	return found
}

// overrides reports a method that hides an embedded handler, on a type that gets
// the generated method by promotion. Go has no virtual calls, so the route would
// run the hidden handler, and skip whatever the outer method enforces.
func (c *checker) overrides(owners map[string]*owner) {
	for _, name := range c.Types.Scope().Names() {
		named := c.namedType(name)
		if named == nil || named.Obj().Name() != name || owners[name] != nil {
			continue
		}
		if _, byHand := c.Source.Names[name+"."+c.Func]; byHand {
			continue
		}
		for _, field := range c.embedded(named, owners) {
			for _, handler := range owners[namedOf(field.Type()).Obj().Name()].handlers {
				c.override(name, handler)
			}
		}
	}
}

func (c *checker) override(outer string, handler *scan.Decl) {
	pos, ok := c.Source.Names[outer+"."+handler.Name]
	// A test may wrap a handler as it likes.
	if ok && c.Source.InBuild(pos) {
		c.faults.Addf(pos, "%s.%s hides the handler %s (%s), but the promoted %[1]s.%[5]s would still route to %[3]s; give this method its own directives, or rename it",
			outer, handler.Name, handler, c.faults.Where(handler.Pos), c.Func)
	}
}
