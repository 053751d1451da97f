// Package emit writes a checked plan as Go. The text depends on nothing but the
// plan: it has no positions, versions or paths of the machine.
package emit

import (
	"bytes"
	"fmt"
	"go/types"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/dave/jennifer/jen"

	"github.com/jwtguard/jwtguard/generator/internal/check"
	"github.com/jwtguard/jwtguard/generator/internal/directive"
	"github.com/jwtguard/jwtguard/generator/internal/scan"
	"github.com/jwtguard/jwtguard/runtime/policy"
)

// File returns the generated file, or nil if the plan has no routes.
func File(plan *check.Plan) ([]byte, error) {
	if len(plan.Registrars) == 0 {
		return nil, nil
	}
	f := &file{plan: plan, out: jen.NewFile(plan.Package), imports: map[string]string{}}
	header := scan.Header
	if plan.Constraint != nil {
		header += "\n\n//go:build " + plan.Constraint.String()
	}
	f.out.HeaderComment(header)
	// Ours come first, so that an import of the user's never takes their names.
	f.reserve(check.GinPath, "gin")
	f.reserve(check.GuardPath, "guard")
	f.reserve(check.PolicyPath, "policy")
	f.reserve("time", "time")
	for _, r := range plan.Registrars {
		for _, ref := range refs(r) {
			if ref.Import != nil {
				f.reserve(ref.Import.Path(), ref.Import.Name())
			}
		}
	}
	for _, r := range plan.Registrars {
		f.registrar(r)
	}
	var text bytes.Buffer
	if err := f.out.Render(&text); err != nil {
		return nil, fmt.Errorf("generating package %s: %w", plan.Package, err)
	}
	return timeFirst(text.Bytes()), nil
}

var timeImport = regexp.MustCompile(`(?m)^import \(\n((?:\t.*\n)*?)(\t(?:\w+ )?"time"\n)`)

// timeFirst gives the one standard import a group of its own. Otherwise goimports
// would do so, and the file would be stale after every run of it.
func timeFirst(source []byte) []byte {
	return timeImport.ReplaceAll(source, []byte("import (\n$2\n$1"))
}

type file struct {
	plan    *check.Plan
	out     *jen.File
	imports map[string]string // from local name to path
}

// reserve names an import. In Go it cannot share a name with anything that the
// package declares, in any file.
func (f *file) reserve(path, name string) {
	local := fresh(name, func(candidate string) bool {
		_, declared := f.plan.Taken[candidate]
		other, imported := f.imports[candidate]
		return declared || imported && other != path || candidate == f.plan.Func || types.Universe.Lookup(candidate) != nil || jen.IsReservedWord(candidate)
	})
	if f.imports[local] = path; local == name && strings.HasSuffix("/"+path, "/"+name) {
		f.out.ImportName(path, name)
	} else {
		f.out.ImportAlias(path, local)
	}
}

// fresh returns name, with a number after it if it is taken.
func fresh(name string, taken func(string) bool) string {
	candidate := name
	for n := 2; taken(candidate); n++ {
		candidate = name + strconv.Itoa(n)
	}
	return candidate
}

// refs lists the functions that r names, once for each use.
func refs(r *check.Registrar) []check.Ref {
	var all []check.Ref
	for _, route := range r.Routes {
		all = append(all, route.Refs()...)
	}
	return all
}

// function is one generated function or method.
type function struct {
	*file
	used     map[string]bool // what a new local must not hide
	receiver string
	made     map[check.Ref]string // the locals that hold the results of factories
}

func (fn *function) local(name string) string {
	name = fresh(name, func(candidate string) bool { return fn.used[candidate] || fn.imports[candidate] != "" })
	fn.used[name] = true
	return name
}

func (f *file) registrar(r *check.Registrar) {
	fn := &function{file: f, used: map[string]bool{}, made: map[check.Ref]string{}}
	all, uses := refs(r), map[check.Ref]int{}
	for _, ref := range all {
		uses[ref]++
		if root, _, _ := strings.Cut(ref.Selector, "."); !ref.OnReceiver && ref.Import == nil {
			fn.used[root] = true
		}
	}
	router, guard, routes := fn.local("r"), fn.local("g"), fn.local("routes")
	fn.receiver = fn.local("h")

	var body []jen.Code
	for _, ref := range all {
		// A factory runs once, so that its routes share whatever state it makes.
		if ref.Shape == check.Factory && uses[ref] > 1 && fn.made[ref] == "" {
			call := fn.handler(ref)
			fn.made[ref] = fn.local(lowerFirst(ref.Selector[strings.LastIndex(ref.Selector, ".")+1:]) + "Func")
			body = append(body, jen.Id(fn.made[ref]).Op(":=").Add(call))
		}
	}
	body = append(body, jen.Id(routes).Op(":=").Id(guard).Dot("On").Call(jen.Id(router)))
	for _, route := range r.Routes {
		body = append(body, fn.route(jen.Id(routes), route))
	}

	f.out.Line()
	f.document(r, router, guard)
	declaration := f.out.Func()
	if r.Receiver != "" {
		declaration.Params(jen.Id(fn.receiver).Add(receiverType(r)))
	}
	declaration.Id(f.plan.Func).
		Params(jen.Id(router).Qual(check.GinPath, "IRoutes"), jen.Id(guard).Op("*").Qual(check.GuardPath, "Guard")).
		Block(body...)
}

func (f *file) document(r *check.Registrar, router, guard string) {
	whose := "the package's plain functions"
	if r.Receiver != "" {
		whose = r.Receiver
	}
	f.out.Commentf("%s adds the routes of %s to %s, guarded by %s.", f.plan.Func, whose, router, guard)
	for _, field := range r.Embeds {
		f.out.Commentf("It leaves out those of the embedded %s, which has its own %s.", field, f.plan.Func)
	}
}

func receiverType(r *check.Registrar) *jen.Statement {
	t := jen.Null()
	if r.Pointer {
		t.Op("*")
	}
	t.Id(r.Receiver)
	if r.TypeParams > 0 {
		t.Types(slices.Repeat([]jen.Code{jen.Id("_")}, r.TypeParams)...)
	}
	return t
}

func lowerFirst(name string) string {
	first, size := utf8.DecodeRuneInString(name)
	return string(unicode.ToLower(first)) + name[size:]
}

func (fn *function) route(chain *jen.Statement, route check.Route) *jen.Statement {
	switch route.Access {
	case policy.Public:
		chain.Dot("Public").Call()
	case policy.Optional:
		chain.Dot("Optional").Call()
	default:
		chain.Dot("Check").Call(fn.rules(route.Policy)...)
	}
	for _, source := range route.Tokens {
		if name, ok := strings.CutPrefix(source, "query="); ok {
			chain.Dot("QueryToken").Call(jen.Lit(name))
		} else {
			chain.Dot("WebSocketToken").Call()
		}
	}
	fn.middleware(chain, "Before", route.Before)
	fn.middleware(chain, "After", route.After)

	path, handler := jen.Lit(route.Path), fn.handler(route.Ref)
	switch route.Method {
	case "GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS":
		return chain.Dot(route.Method).Call(path, handler)
	case directive.AnyMethod:
		return chain.Dot("Any").Call(path, handler)
	}
	return chain.Dot("Handle").Call(jen.Lit(route.Method), path, handler)
}

func (fn *function) middleware(chain *jen.Statement, method string, refs []check.Ref) {
	var handlers []jen.Code
	for _, ref := range refs {
		handlers = append(handlers, fn.handler(ref))
	}
	if len(handlers) > 0 {
		chain.Dot(method).Call(handlers...)
	}
}

// handler returns ref as a gin.HandlerFunc.
func (fn *function) handler(ref check.Ref) *jen.Statement {
	if local := fn.made[ref]; local != "" {
		return jen.Id(local)
	}
	value := fn.name(ref)
	switch ref.Shape {
	case check.Factory:
		value.Call()
	case check.WithPrincipal:
		return jen.Qual(check.GuardPath, "PrincipalHandler").Call(value)
	case check.WithClaims:
		return jen.Qual(check.GuardPath, "ClaimsHandler").Call(value)
	}
	if ref.Convert {
		return jen.Qual(check.GinPath, "HandlerFunc").Call(value)
	}
	return value
}

func (fn *function) name(ref check.Ref) *jen.Statement {
	switch {
	case ref.OnReceiver:
		return jen.Id(fn.receiver).Dot(ref.Selector)
	case ref.Import != nil:
		return jen.Qual(ref.Import.Path(), ref.Selector)
	}
	return jen.Id(ref.Selector)
}
