package analyzer

import (
	"go/ast"
	"go/types"
	"slices"

	"golang.org/x/tools/go/analysis"
	"golang.org/x/tools/go/types/typeutil"

	"github.com/jwtguard/jwtguard/generator/internal/check"
	"github.com/jwtguard/jwtguard/runtime/policy"
)

// guarded is the fact that a function is a handler whose directives ask for a guard.
type guarded struct {
	Name     string // "Func" or "Type.Method"
	Register string // the generated function that guards it
	Factory  bool   // the handler is what it returns
}

func (*guarded) AFact() {}

func (g *guarded) String() string { return "guarded by " + g.Register }

func exportFacts(pass *analysis.Pass, plan *check.Plan) {
	for _, registrar := range plan.Registrars {
		register := plan.Func
		if registrar.Receiver != "" {
			register = registrar.Receiver + "." + register
		}
		for _, route := range registrar.Routes {
			if route.Object != nil && route.Access != policy.Public {
				pass.ExportObjectFact(route.Object, &guarded{Name: route.Name, Register: register, Factory: route.Ref.Shape == check.Factory})
			}
		}
	}
}

// findHandWiring reports a guarded handler that is used as a value, which covers
// route tables and wrappers, or is called in a function literal given to Gin.
// One handler may call another, since the caller's own policy then applies.
func findHandWiring(pass *analysis.Pass, file *ast.File) {
	ast.PreorderStack(file, nil, func(node ast.Node, stack []ast.Node) bool {
		name, ok := node.(*ast.Ident)
		if !ok {
			return true
		}
		var fact guarded
		function, ok := pass.TypesInfo.Uses[name].(*types.Func)
		if !ok || !pass.ImportObjectFact(function.Origin(), &fact) {
			return true
		}
		toGin, hasGuard := registration(pass.TypesInfo, stack)
		calls := callsOf(name, stack)
		if runs := calls > 1 || calls == 1 && !fact.Factory; !hasGuard && (toGin || !runs) {
			pass.ReportRangef(name, "%s is wired by hand, so its //jwt: directives guard nothing here; call %s instead, or register it through Guard.On", fact.Name, fact.Register)
		}
		return true
	})
}

// callsOf counts the calls that directly follow name: f is 0, f() is 1 and f()(c) is 2.
func callsOf(name *ast.Ident, stack []ast.Node) int {
	calls, inner := 0, ast.Node(name)
	for _, outer := range slices.Backward(stack) {
		switch outer := outer.(type) {
		case *ast.ParenExpr:
		case *ast.SelectorExpr:
			if outer.Sel != inner {
				return calls
			}
		case *ast.CallExpr:
			if outer.Fun != inner {
				return calls
			}
			calls++
		default:
			return calls
		}
		inner = outer
	}
	return calls
}

// registration looks for the innermost call around a node that registers
// handlers, and says whether it goes straight to Gin, and whether it has a guard.
func registration(info *types.Info, stack []ast.Node) (toGin, hasGuard bool) {
	for _, node := range slices.Backward(stack) {
		call, ok := node.(*ast.CallExpr)
		if !ok {
			continue
		}
		switch path, receiver, _ := methodOf(info, call); {
		case path == check.GuardPath && receiver == "Route":
			return false, true
		case path == check.GinPath && slices.Contains([]string{"Engine", "RouterGroup", "IRoutes", "IRouter"}, receiver):
			return true, requiresToken(info, call)
		}
	}
	return false, false
}

// requiresToken reports whether Guard.Require is among the arguments of call, or
// of the calls that it is chained to.
func requiresToken(info *types.Info, call *ast.CallExpr) bool {
	for node := range ast.Preorder(call) {
		if inner, ok := node.(*ast.CallExpr); ok {
			if path, receiver, name := methodOf(info, inner); path == check.GuardPath && receiver == "Guard" && name == "Require" {
				return true
			}
		}
	}
	return false
}

func methodOf(info *types.Info, call *ast.CallExpr) (path, receiver, name string) {
	method, ok := typeutil.Callee(info, call).(*types.Func)
	if !ok || method.Pkg() == nil || method.Signature().Recv() == nil {
		return "", "", ""
	}
	t := method.Signature().Recv().Type()
	if pointer, ok := t.(*types.Pointer); ok {
		t = pointer.Elem()
	}
	if named, ok := t.(*types.Named); ok {
		receiver = named.Obj().Name()
	}
	return method.Pkg().Path(), receiver, method.Name()
}
