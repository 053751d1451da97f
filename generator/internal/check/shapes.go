package check

import (
	"fmt"
	"go/types"
	"strings"

	"github.com/jwtguard/jwtguard/generator/internal/directive"
	"github.com/jwtguard/jwtguard/generator/internal/scan"
)

// signature finds the handler's function, and reports it if it has no handler's shape.
func (c *checker) signature(h *Handler, receiver *types.Named, decl *scan.Decl) {
	if receiver == nil {
		h.Object, _ = c.Types.Scope().Lookup(decl.Name).(*types.Func)
	} else {
		for method := range receiver.Methods() {
			if method.Name() == decl.Name {
				h.Object = method
				break
			}
		}
	}
	if h.Object == nil {
		c.faults.Addf(decl.Pos, "generated code cannot refer to %s; give the handler a name of its own", decl)
		return
	}
	signature := h.Object.Signature()
	h.Ref = Ref{Selector: decl.Name, OnReceiver: receiver != nil}
	if receiver != nil {
		h.Ref.needsPointer = pointee(signature.Recv().Type()) != nil
	}
	h.Ref.Shape, h.Ref.Convert = shapeOf(signature)
	switch {
	case signature.TypeParams().Len() > 0:
		c.faults.Addf(decl.Pos, "%s has type parameters, and generated code cannot choose them; annotate a function that calls it, or make it a method of a generic type", decl)
	case h.Ref.Shape != unfit && h.Ref.Shape != condition:
	case incomplete(signature):
		c.faults.Addf(decl.Pos, "the signature of %s has an unknown type%s", decl, c.cause(decl))
	default:
		c.faults.Addf(decl.Pos, "%s is %s; a handler is one of %s, where YourClaims is a struct", decl, c.describe(signature), strings.Join(directive.HandlerShapes(), ", "))
	}
}

// shapeOf also says whether the handler that t is, or returns, needs a conversion.
func shapeOf(t types.Type) (shape Shape, convert bool) {
	signature, ok := t.Underlying().(*types.Signature)
	if !ok || signature.Variadic() || signature.TypeParams().Len() > 0 {
		return unfit, false
	}
	params, results := signature.Params(), signature.Results()
	if params.Len() == 0 && results.Len() == 1 {
		if result := results.At(0).Type(); isPlain(result) {
			return Factory, needsConversion(result)
		}
	}
	if isPlain(t) {
		return Plain, needsConversion(t)
	}
	if params.Len() != 2 || !isNamed(pointee(params.At(0).Type()), GinPath, "Context") {
		return unfit, false
	}
	second := pointee(params.At(1).Type())
	switch principal := isNamed(second, authnPath, "Principal"); {
	case principal && results.Len() == 2 && types.Identical(results.At(0).Type(), types.Typ[types.Bool]) &&
		types.Identical(results.At(1).Type(), types.Universe.Lookup("error").Type()):
		return condition, false
	case results.Len() > 0:
	case principal:
		return WithPrincipal, false
	case isClaims(second):
		return WithClaims, false
	}
	return unfit, false
}

func isPlain(t types.Type) bool {
	signature, ok := t.Underlying().(*types.Signature)
	return ok && signature.Params().Len() == 1 && signature.Results().Len() == 0 &&
		isNamed(pointee(signature.Params().At(0).Type()), GinPath, "Context")
}

func needsConversion(t types.Type) bool {
	_, named := types.Unalias(t).(*types.Named)
	return named && !isNamed(t, GinPath, "HandlerFunc")
}

func isClaims(t types.Type) bool {
	if t == nil || isNamed(t, GinPath, "Context") {
		return false
	}
	_, isParam := types.Unalias(t).(*types.TypeParam)
	_, isStruct := t.Underlying().(*types.Struct)
	return isParam || isStruct
}

// pointee returns T for *T, and otherwise nil.
func pointee(t types.Type) types.Type {
	if pointer, ok := types.Unalias(t).(*types.Pointer); ok {
		return pointer.Elem()
	}
	return nil
}

// namedOf returns the declared type behind T or *T, or nil.
func namedOf(t types.Type) *types.Named {
	if elem := pointee(t); elem != nil {
		t = elem
	}
	if named, ok := types.Unalias(t).(*types.Named); ok {
		return named.Origin()
	}
	return nil
}

func isNamed(t types.Type, path, name string) bool {
	named, ok := types.Unalias(t).(*types.Named)
	return ok && named.Obj().Name() == name && named.Obj().Pkg() != nil && named.Obj().Pkg().Path() == path
}

// incomplete reports whether an error elsewhere has left a hole in t, or in a
// parameter or result of t.
func incomplete(t types.Type) bool {
	broken := func(t types.Type) bool {
		if elem := pointee(t); elem != nil {
			t = elem
		}
		return t.Underlying() == types.Typ[types.Invalid]
	}
	if signature, ok := t.Underlying().(*types.Signature); ok {
		for _, tuple := range []*types.Tuple{signature.Params(), signature.Results()} {
			for v := range tuple.Variables() {
				if broken(v.Type()) {
					return true
				}
			}
		}
	}
	return broken(t)
}

// cause ends a message with the type error most likely to be behind a hole in
// decl: its own, a failed import in its file, or the package's first.
func (c *checker) cause(decl *scan.Decl) string {
	best, bestRank := "; make the packages that it depends on compile", 0
	for _, err := range c.TypeErrors {
		rank := 1
		if decl.Start <= err.Pos && err.Pos <= decl.End {
			rank = 3
		} else if decl.File.FileStart <= err.Pos && err.Pos <= decl.File.FileEnd && strings.HasPrefix(err.Msg, "could not import") {
			rank = 2
		}
		if rank > bestRank {
			best, bestRank = fmt.Sprintf("; mend this first: %s (%s)", strings.Join(strings.Fields(err.Msg), " "), c.faults.Where(err.Pos)), rank
		}
	}
	return best
}

// describe writes t as the user would. A namesake of Gin gets its full path.
func (c *checker) describe(t types.Type) string {
	return types.TypeString(t, func(pkg *types.Package) string {
		switch {
		case pkg == c.Types:
			return ""
		case pkg.Name() == "gin" && pkg.Path() != GinPath, pkg.Name() == "authn" && pkg.Path() != authnPath:
			return fmt.Sprintf("%q", pkg.Path())
		}
		return pkg.Name()
	})
}
