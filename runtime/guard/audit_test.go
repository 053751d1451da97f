package guard_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"

	"github.com/jwtguard/jwtguard/runtime/guard"
	"github.com/jwtguard/jwtguard/runtime/policy"
)

func TestManifestHasRealPrefixes(t *testing.T) {
	engine, g := gin.New(), guard.New(verifier)
	routes := g.On(engine.Group("/v1").Group("t/:tenant"))
	routes.Check(policy.ClaimParam("org", "tenant")).QueryToken("t").WebSocketToken().Match([]string{"GET", "HEAD"}, "files/", whoami)
	routes.Public().PUT("", whoami)
	routes.Optional().PATCH("/a", whoami)
	routes.Check().DELETE("/a", whoami)
	var got []string
	for _, r := range must(policy.ParseManifest(must(json.Marshal(g.Manifest())))).Routes {
		got = append(got, fmt.Sprintf("%s %s %s %s %v %v", r.Method, r.Path, r.Access, r.Rule, r.Tokens, strings.HasSuffix(r.Handler, ".whoami")))
	}
	want := []string{
		"PUT /v1/t/:tenant public  [] true",
		"DELETE /v1/t/:tenant/a check  [] true",
		"PATCH /v1/t/:tenant/a optional  [] true",
		"GET /v1/t/:tenant/files/ check claim.org=:tenant [query=t websocket] true",
		"HEAD /v1/t/:tenant/files/ check claim.org=:tenant [query=t websocket] true",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got\n%s", strings.Join(got, "\n"))
	}
}

func listed(err error) (routes []string) {
	for line := range strings.Lines(fmt.Sprint(err)) {
		if route, _, ok := strings.Cut(line, " ("); ok {
			routes = append(routes, strings.TrimSpace(route))
		}
	}
	return routes
}

func TestAudit(t *testing.T) {
	engine, g, other := gin.New(), guard.New(verifier), guard.New(verifier)
	g.On(engine.Group("/v1")).Check().Any("/a", whoami)
	g.On(engine).Public().GET(`/b\:c`, whoami)
	other.On(engine).Check().HEAD("/other", whoami)
	g.On(gin.New().Group("/")).Check().GET("/twin", whoami)
	engine.GET("/twin", whoami)
	engine.POST("/staticky", whoami)
	engine.Static("/static", ".")

	want := []string{"GET /twin", "HEAD /other", "HEAD /static/*filepath", "POST /staticky"}
	if err := g.Audit(engine, "GET /static/*", "/v1"); !slices.Equal(listed(err), want) {
		t.Errorf("got %v, want %q", err, want)
	}
	if err := guard.AuditAll(engine, []*guard.Guard{g, other}, "/static/*", "GET /twin", "/staticky"); err != nil {
		t.Error(err)
	}
	if err := g.Audit(engine, "static"); err == nil || !strings.Contains(err.Error(), `cannot read "static"`) {
		t.Errorf("got %v", err)
	}
}
