package wire

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"

	"github.com/gin-gonic/gin"
)

func TestClientIP(t *testing.T) {
	proxies, err := ParseProxies("192.0.2.0/24", " ::1 ", "::ffff:198.51.100.9")
	if err != nil {
		t.Fatal(err)
	}
	for _, tc := range []struct {
		peer      string
		forwarded []string
		want      string
	}{
		{"203.0.113.5:1", []string{"203.0.113.6"}, "203.0.113.5"},
		{"192.0.2.1:1", nil, "192.0.2.1"},
		{"192.0.2.1:1", []string{"203.0.113.66, 203.0.113.6, 192.0.2.2"}, "203.0.113.6"},
		{"[::1]:1", []string{"203.0.113.66", "203.0.113.6:4711", "198.51.100.9"}, "203.0.113.6"},
		{"[::ffff:192.0.2.1]:1", []string{"[2001:db8::1]:80"}, "2001:db8::1"},
		{"192.0.2.1:1", []string{"203.0.113.66, unknown"}, "invalid IP"},
		{"@", []string{"203.0.113.6"}, "invalid IP"},
	} {
		r := &http.Request{RemoteAddr: tc.peer, Header: http.Header{ForwardedFor: tc.forwarded}}
		if got := proxies.ClientIP(r).String(); got != tc.want {
			t.Errorf("%s forwarding %q: got %s, want %s", tc.peer, tc.forwarded, got, tc.want)
		}
	}
	if _, err := ParseProxies("proxy.test"); err == nil {
		t.Error("a host name passed for an address")
	}
}

func TestPathsAgreeWithGin(t *testing.T) {
	gin.SetMode(gin.TestMode)
	for _, base := range []string{"", "/v1", "/v1/"} {
		for _, relative := range []string{"", "/", "a", "/a/", "//a/../b", "/:id/x_:name/*rest"} {
			engine := gin.New()
			group := engine.Group(base)
			var params []string
			group.Any(relative, func(c *gin.Context) {
				for _, p := range c.Params {
					params = append(params, p.Key)
				}
			})
			joined := JoinPaths(group.BasePath(), relative)
			var methods []string
			for _, route := range engine.Routes() {
				if route.Path == joined {
					methods = append(methods, route.Method)
				}
			}
			engine.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, joined, nil))
			if !slices.Equal(methods, AnyMethods()) || !slices.Equal(params, PathParams(joined)) {
				t.Errorf("%q + %q = %q: Gin has %v and parameters %q", base, relative, joined, engine.Routes(), params)
			}
		}
	}
}
