package guard

import (
	"errors"
	"fmt"
	"reflect"
	"runtime"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/jwtguard/jwtguard/runtime/policy"
)

// registration is a route that went through [Guard.On].
type registration struct {
	route  policy.Route
	engine uintptr // 0 if unknown
}

func (g *Guard) record(router gin.IRoutes, route policy.Route, handler gin.HandlerFunc) {
	route.Handler = strings.TrimSuffix(runtime.FuncForPC(reflect.ValueOf(handler).Pointer()).Name(), "-fm")
	g.mu.Lock()
	defer g.mu.Unlock()
	g.registered = append(g.registered, registration{route: route, engine: engineOf(router)})
}

// engineOf identifies the engine behind router, so that a route guarded on one
// engine does not vouch for its bare twin on another. Gin has no accessor for it.
func engineOf(router gin.IRoutes) uintptr {
	switch router := router.(type) {
	case *gin.Engine:
		return reflect.ValueOf(router).Pointer()
	case *gin.RouterGroup:
		if engine := reflect.ValueOf(router).Elem().FieldByName("engine"); engine.Kind() == reflect.Pointer {
			return engine.Pointer()
		}
	}
	return 0
}

func (g *Guard) registrations() []registration {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Clone(g.registered)
}

// Manifest lists the routes registered so far, with the prefixes that they are
// really mounted under. As JSON it is what "jwtguard routes -json" writes.
func (g *Guard) Manifest() policy.Manifest {
	var manifest policy.Manifest
	for _, r := range g.registrations() {
		r.route.Tokens = slices.Clone(r.route.Tokens)
		manifest.Routes = append(manifest.Routes, r.route)
	}
	return manifest
}

// Audit returns an error that lists every route on engine that has no policy
// from this guard. Call it once all routes are registered, and do not start if
// it fails.
//
// allow lists the routes that need none, each as "/path" or "METHOD /path", by
// Gin's pattern. A final "/*" covers all below it: "GET /static/*".
func (g *Guard) Audit(engine *gin.Engine, allow ...string) error {
	return AuditAll(engine, []*Guard{g}, allow...)
}

// AuditAll is [Guard.Audit] for an engine whose routes are shared among several guards.
func AuditAll(engine *gin.Engine, guards []*Guard, allow ...string) error {
	if engine == nil || slices.Contains(guards, nil) {
		return errors.New("guard: the audit needs an engine and guards that are not nil")
	}
	allowed, err := parseAllowList(allow)
	if err != nil {
		return err
	}
	covered := map[string]bool{}
	for _, g := range guards {
		for _, r := range g.registrations() {
			if r.engine == 0 || r.engine == engineOf(engine) {
				covered[routeKey(r.route.Method, r.route.Path)] = true
			}
		}
	}
	var bare []string
	for _, route := range engine.Routes() {
		if !covered[routeKey(route.Method, route.Path)] && !slices.ContainsFunc(allowed, func(a allowance) bool { return a.covers(route) }) {
			bare = append(bare, fmt.Sprintf("\t%s %s (%s)\n", route.Method, route.Path, strings.TrimSuffix(route.Handler, "-fm")))
		}
	}
	if bare == nil {
		return nil
	}
	slices.Sort(bare)
	return fmt.Errorf("guard: these routes have no policy:\n%s"+
		"give each a //jwt: directive or register it through Guard.On; if it needs none, add it to the audit's allow-list",
		strings.Join(bare, ""))
}

// routeKey ignores the escape in `\:`, which Gin drops when it starts to serve.
func routeKey(method, path string) string { return method + " " + strings.ReplaceAll(path, `\:`, ":") }

type allowance struct {
	method, path string
}

func parseAllowList(entries []string) ([]allowance, error) {
	allowed := make([]allowance, len(entries))
	for i, entry := range entries {
		a := allowance{path: entry}
		if !strings.HasPrefix(entry, "/") {
			a.method, a.path, _ = strings.Cut(entry, " ")
		}
		if !strings.HasPrefix(a.path, "/") || a.method != strings.ToUpper(a.method) {
			return nil, fmt.Errorf(`guard: cannot read %q in the audit's allow-list; write it like "/healthz" or "GET /static/*"`, entry)
		}
		allowed[i] = a
	}
	return allowed, nil
}

func (a allowance) covers(route gin.RouteInfo) bool {
	if a.method != "" && a.method != route.Method {
		return false
	}
	return a.path == route.Path || strings.HasSuffix(a.path, "/*") && strings.HasPrefix(route.Path, a.path[:len(a.path)-1])
}
