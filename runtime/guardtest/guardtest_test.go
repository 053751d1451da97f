package guardtest_test

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/guard"
	"github.com/jwtguard/jwtguard/runtime/guardtest"
	"github.com/jwtguard/jwtguard/runtime/policy"
)

func register(r gin.IRoutes, g *guard.Guard) {
	rule := policy.All(policy.Any(policy.Role("leader"), policy.Owner("id")), policy.Fresh(time.Minute))
	g.On(r).Check(rule).POST("/users/:id", func(c *gin.Context) {
		var body struct{ Note string }
		if c.Bind(&body) == nil {
			c.String(http.StatusOK, "%s: %s", guard.From(c).Subject(), body.Note)
		}
	})
}

func TestAsARoleInTwoLines(t *testing.T) {
	app := guardtest.New(t, register)
	response := app.AsRole("leader").Do("POST", "/users/7", `{"Note":"fine"}`)
	if got := response.Body.String(); got != "test-user: fine" {
		t.Errorf("got %d %s", response.Code, got)
	}
}

func TestCallers(t *testing.T) {
	app := guardtest.New(t, register)
	request := httptest.NewRequest(http.MethodPost, "/users/7", nil)
	for i, tc := range []struct {
		caller guardtest.Caller
		want   int
	}{
		{app.As(authn.Claims{Custom: map[string]any{"sub": 7}}), 200},
		{app.AsGuest(), 401},
		{app.AsRole("staff"), 403},
		{app.As(authn.Claims{Subject: "7", AuthTime: time.Now().Add(-time.Hour)}), 401},
	} {
		if got := tc.caller.Send(request).Code; got != tc.want {
			t.Errorf("caller %d: got %d, want %d", i, got, tc.want)
		}
	}
}

func TestTokensWorkInTheirOwnAppOnly(t *testing.T) {
	byQuery := guard.WithTokenSources(guard.FromQuery("t"))
	app, other := guardtest.New(t, register, byQuery), guardtest.New(t, register, byQuery)
	target := "/users/7?t=" + app.Token(authn.Claims{Subject: "7"})
	if own, foreign := app.AsGuest().Do("POST", target, "").Code, other.AsGuest().Do("POST", target, "").Code; own != 200 || foreign != 401 {
		t.Errorf("got %d in its own app and %d in another", own, foreign)
	}
}
