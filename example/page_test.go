package main

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jwtguard/jwtguard/internal/testenv/browsertest"
)

var screenshots = flag.String("screenshots", "", "save pictures of the page in this `folder`; docs/example.png is one")

// visitor uses the page as a person does.
type visitor struct {
	*browsertest.Page
	t *testing.T
}

// visit goes to localhost, where Secure cookies must work without https.
func visit(t *testing.T, browser *browsertest.Browser, args ...string) visitor {
	url, _ := start(t, args...)
	v := visitor{browser.Open(t, strings.Replace(url, "127.0.0.1", "localhost", 1)), t}
	v.settle()
	t.Cleanup(func() {
		if errors := v.Errors(); len(errors) > 0 {
			t.Errorf("console: %q", errors)
		}
	})
	return v
}

func (v visitor) settle() { v.Wait(`document.body.ariaBusy === "false"`) }

func (v visitor) press(selector string) {
	v.t.Helper()
	v.Click(selector)
	v.settle()
}

func (v visitor) login(user, carrier string) {
	v.t.Helper()
	v.press("[value=" + carrier + "]")
	v.press("[data-login=" + user + "]")
	v.sees("#who", user)
	v.sees("#how", carrier)
}

func (v visitor) sees(selector, want string) {
	v.t.Helper()
	if got := v.Text(selector); !strings.Contains(got, want) {
		v.t.Fatalf("%s shows %q, want %q; answers:\n%s", selector, got, want, v.Text("#log"))
	}
}

func (v visitor) call(route, wantStatus string) {
	v.t.Helper()
	row := fmt.Sprintf("[data-route=%q] ", route)
	v.press(row + "button")
	v.sees(row+".status", wantStatus)
}

func (v visitor) awaitExpiry(countdown string) {
	v.t.Helper()
	v.Wait(fmt.Sprintf(`document.querySelector("%s time").textContent === "expired"`, countdown))
}

const approve = "POST /api/leaves/:id/approve"

func TestPage(t *testing.T) {
	browser := browsertest.Start(t)
	for _, carrier := range []string{"headers", "cookies"} {
		t.Run("a pair in "+carrier, func(t *testing.T) {
			v := visit(t, browser, "-access-ttl", "3s", "-refresh-ttl", "1h")
			v.sees(fmt.Sprintf("[data-route=%q] .rule", approve), "role=leader")
			v.call("GET /api/kinds", "200")
			v.call("GET /api/leaves", "401")

			v.login("staff", carrier)
			v.sees("#how", "Pair")
			v.call("POST /api/leaves", "201")
			v.call(approve, "403")
			v.login("leader", carrier)
			v.call(approve, "200")

			first := v.Text("#token-id")
			v.awaitExpiry("#token")
			v.press("#parallel")
			v.sees("#log", "20 served")
			v.sees("#log li", first+" → "+v.Text("#token-id"))

			var url, readable string
			v.Eval("location.href", &url)
			v.Navigate(url)
			v.settle()
			v.sees("#who", "leader")
			v.Eval("document.cookie + (localStorage.length ? 'headers' : 'cookies')", &readable)
			if readable != carrier {
				t.Errorf("a script finds %q", readable)
			}

			v.press("#logout")
			v.sees("#who", "Guest")
			v.call("GET /api/leaves", "401")
			v.sees("#log li", "token_missing")
		})
	}

	t.Run("a sliding session is extended", func(t *testing.T) {
		v := visit(t, browser, "-renewal", "sliding", "-idle-ttl", "14s")
		v.login("staff", "cookies")
		v.sees("#how", "Sliding")
		token := v.Text("#token-id")
		v.Click("#poll")
		v.Wait(`document.querySelector("#log").innerText.includes("The token is still ` + token + `")`)
		v.press("#logout")
	})

	t.Run("an idle session lapses", func(t *testing.T) {
		v := visit(t, browser, "-access-ttl", "1s", "-refresh-ttl", "5s")
		v.login("staff", "headers")
		v.awaitExpiry("#idle")
		v.call("GET /api/leaves", "401")
		v.sees("#log", "session_ended")
		v.sees("#who", "Guest")
	})

	t.Run("it fits wide and narrow windows", func(t *testing.T) {
		v := visit(t, browser, "-access-ttl", "20s")
		v.fits("guest", 1080, 760)
		v.login("staff", "headers")
		v.call("GET /api/kinds", "200")
		v.call("GET /api/users/:user/balance", "403")
		v.call("POST /api/leaves", "201")
		v.call(approve, "403")
		if *screenshots != "" {
			v.awaitExpiry("#token")
		}
		v.press("#parallel")
		v.Wait(`document.querySelector("#token-left").value < 0.85`)
		v.fits("example", 1080, 760)
		v.fits("narrow", 340, 1700)
		v.PreferDark()
		v.fits("dark", 840, 800)
	})
}

func (v visitor) fits(name string, width, height int) {
	v.t.Helper()
	v.Resize(width, height)
	var needed int
	if v.Eval("document.documentElement.scrollWidth", &needed); needed > width {
		v.t.Errorf("in a window of %d pixels the page needs %d", width, needed)
	}
	if *screenshots != "" {
		if err := os.WriteFile(filepath.Join(*screenshots, name+".png"), v.Screenshot(), 0o644); err != nil {
			v.t.Fatal(err)
		}
	}
}
