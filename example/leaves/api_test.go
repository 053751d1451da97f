package leaves_test

import (
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/jwtguard/jwtguard/example/leaves"
	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/guardtest"
)

func TestALeaveRequestsLife(t *testing.T) {
	app := guardtest.New(t, leaves.New().RegisterRoutes)
	leader := func(loggedIn time.Duration) authn.Claims {
		return authn.Claims{Subject: "leader", Roles: []string{"leader"}, Permissions: []string{"leave:*"}, AuthTime: time.Now().Add(-loggedIn)}
	}
	callers := map[string]authn.Claims{
		"staff":        {Subject: "staff", Roles: []string{"staff"}},
		"colleague":    {Subject: "colleague", Roles: []string{"staff"}},
		"contractor":   {Subject: "contractor"},
		"leader":       leader(0),
		"leader-later": leader(time.Hour),
	}
	for _, step := range []struct {
		request string // caller, method, path and form
		status  int
		body    string
	}{
		{"guest GET /api/kinds", 200, "annual"},
		{"guest GET /api/leaves", 401, "token_missing"},
		{"contractor GET /api/leaves", 403, "forbidden"},
		{"staff POST /api/leaves kind=annual&days=20", 201, `"id":"1"`},
		{"staff POST /api/leaves kind=annual&days=6", 409, "no_days_left"},
		{"staff POST /api/leaves kind=holiday&days=1", 400, "bad_request"},
		{"staff POST /api/leaves kind=sick&days=-1", 400, "bad_request"},
		{"staff POST /api/leaves kind=sick&days=1&pad=" + strings.Repeat("x", 5000), 400, "bad_request"},
		{"colleague GET /api/leaves", 200, `{"leaves":[]}`},
		{"leader GET /api/leaves", 200, `"user":"staff"`},
		{"staff GET /api/users/staff/balance", 200, `"days_left":5`},
		{"colleague GET /api/users/staff/balance", 403, "forbidden"},
		{"leader GET /api/users/staff/balance", 200, `"days_left":5`},
		{"colleague POST /api/leaves/1/approve", 403, "forbidden"},
		{"leader POST /api/leaves/1/approve", 200, `"approved_by":"leader"`},
		{"leader POST /api/leaves/9/approve", 404, "not_found"},
		{"leader POST /api/leaves kind=sick&days=1", 201, `"id":"2"`},
		{"leader POST /api/leaves/2/approve", 403, "forbidden"},
		{"guest GET /api/office", 200, `{"away":1}`},
		{"colleague GET /api/office", 200, `"names":["staff"]`},
		{"staff GET /api/export", 403, "forbidden"},
		{"leader GET /api/export", 200, "1,staff,annual,20,leader\n"},
		{"leader-later GET /api/export", 401, "login_stale"},
		{"leader DELETE /api/leaves/1", 403, "forbidden"},
		{"staff DELETE /api/leaves/1", 200, `"id":"1"`},
		{"staff GET /api/users/staff/balance", 200, `"days_left":25`},
	} {
		words := append(strings.Fields(step.request), "")
		request := httptest.NewRequest(words[1], words[2], strings.NewReader(words[3]))
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		caller := app.AsGuest()
		if claims, ok := callers[words[0]]; ok {
			caller = app.As(claims)
		}
		response := caller.Send(request)
		if response.Code != step.status || !strings.Contains(response.Body.String(), step.body) {
			t.Errorf("%.60s: got %d %s", step.request, response.Code, response.Body)
		}
	}
}
