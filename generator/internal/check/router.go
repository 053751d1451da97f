package check

import (
	"fmt"
	"slices"
	"sync"

	"github.com/gin-gonic/gin"

	"github.com/jwtguard/jwtguard/generator/internal/diag"
	"github.com/jwtguard/jwtguard/runtime/policy"
)

// ginMode guards Gin's mode, which is global. In debug mode it prints each route.
var ginMode sync.Mutex

// conflicts registers routes with Gin itself, in the order that generated code
// will, and reports those on which it panics.
func conflicts(routes []Route, faults *diag.List) {
	ginMode.Lock()
	defer ginMode.Unlock()
	if gin.IsDebugging() {
		gin.SetMode(gin.ReleaseMode)
		defer gin.SetMode(gin.DebugMode)
	}
	engine := gin.New()
	var accepted []Route
	for _, route := range routes {
		refusal := register(engine, route)
		if refusal == "" {
			accepted = append(accepted, route)
			continue
		}
		report(route, accepted, refusal, faults)
		// A panic may leave the tree half changed.
		engine = gin.New()
		register(engine, accepted...)
	}
}

func report(route Route, accepted []Route, refusal string, faults *diag.List) {
	rival := -1
	if register(gin.New(), route) == "" {
		rival = slices.IndexFunc(accepted, func(other Route) bool { return register(gin.New(), other, route) != "" })
	}
	if rival < 0 {
		faults.Addf(route.Pos, "Gin refuses %s %s: %s; change the route", route.Method, route.FullPath(), refusal)
		return
	}
	other := accepted[rival]
	if route.Pos < other.Pos {
		route, other = other, route
	}
	mend := "Gin needs one name for a parameter in one place, and nothing beside a *wildcard"
	if route.FullPath() == other.FullPath() {
		mend = "remove one, or change its path"
	}
	faults.Addf(route.Pos, "%s %s conflicts with %s %s (%s); %s", route.Method, route.FullPath(), other.Method, other.FullPath(), faults.Where(other.Pos), mend)
}

// register returns Gin's panic as text, or "".
func register(engine *gin.Engine, routes ...Route) (refusal string) {
	defer func() {
		if cause := recover(); cause != nil {
			refusal = fmt.Sprint(cause)
		}
	}()
	for _, route := range routes {
		length := len(route.Before) + len(route.After) + 1
		if route.Access != policy.Public {
			length++
		}
		for _, method := range route.Methods() {
			engine.Handle(method, route.Path, make([]gin.HandlerFunc, length)...)
		}
	}
	return ""
}
