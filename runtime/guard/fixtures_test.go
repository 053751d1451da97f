package guard_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/guard"
)

func TestMain(m *testing.M) {
	gin.SetMode(gin.TestMode)
	os.Exit(m.Run())
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var (
	key      = must(authn.GenerateKey("HS256"))
	verifier = must(authn.NewVerifier(key))
	leader   = issue(authn.Claims{Subject: "lead", Roles: []string{"leader"}})
	staff    = issue(authn.Claims{Subject: "7", Roles: []string{"staff"}})
	expired  = issue(authn.Claims{Subject: "7", ExpiresAt: time.Now().Add(-time.Hour)})
)

func issue(claims authn.Claims) string {
	return must(must(authn.NewSigner(key)).Sign(context.Background(), claims))
}

type authFunc func(authn.Credentials) (authn.Result, error)

func (f authFunc) Authenticate(_ context.Context, creds authn.Credentials) (authn.Result, error) {
	return f(creds)
}

func newApp(auth authn.Authenticator, options ...guard.Option) (*gin.Engine, guard.Routes) {
	engine := gin.New()
	return engine, guard.New(auth, append([]guard.Option{guard.WithLogger(slog.New(slog.DiscardHandler))}, options...)...).On(engine)
}

// whoami is a handler that shows it ran, and for whom.
func whoami(c *gin.Context) { c.JSON(http.StatusOK, gin.H{"code": "hello " + guard.From(c).Subject()}) }

func bearer(token string) string { return "Authorization: Bearer " + token }

// call takes a request line such as "GET /a", and header lines.
func call(h http.Handler, line string, headers ...string) *httptest.ResponseRecorder {
	method, target, _ := strings.Cut(line, " ")
	request := httptest.NewRequest(method, target, nil)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Add(name, value)
	}
	response := httptest.NewRecorder()
	h.ServeHTTP(response, request)
	return response
}

// expect checks the status and the body's code. A handler that runs after a
// refusal leaves two JSON values, and fails it.
func expect(t *testing.T, response *httptest.ResponseRecorder, want string) {
	t.Helper()
	var body struct{ Code string }
	err := json.Unmarshal(response.Body.Bytes(), &body)
	if got := strings.TrimSpace(fmt.Sprint(response.Code, " ", body.Code)); got != want || err != nil && response.Body.Len() > 0 {
		t.Errorf("got %d %s, want %s", response.Code, response.Body, want)
	}
}

func expectPanic(t *testing.T, want string, f func()) {
	t.Helper()
	defer func() {
		t.Helper()
		if got := fmt.Sprint(recover()); !strings.Contains(got, want) {
			t.Errorf("got panic %s, want %q", got, want)
		}
	}()
	f()
}
