package guard

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/jwtguard/jwtguard/internal/wire"
	"github.com/jwtguard/jwtguard/runtime/authn"
)

// maxCookieBytes is the most that browsers keep of a name and value together.
const maxCookieBytes = 4096

// Cookies describes the session cookies. They are always HttpOnly. Empty fields
// take their defaults.
type Cookies struct {
	AccessName  string        // default "jwtguard_access"
	RefreshName string        // default "jwtguard_refresh"
	Domain      string        // default: this host only
	Path        string        // default "/"
	SameSite    http.SameSite // default Lax
	// InsecureAllowHTTP drops the Secure attribute, so tokens travel in the clear.
	// Chromium and Firefox do not need it for http://localhost.
	InsecureAllowHTTP bool
}

func (k Cookies) withDefaults() Cookies {
	k.AccessName = cmp.Or(k.AccessName, wire.AccessCookie)
	k.RefreshName = cmp.Or(k.RefreshName, wire.RefreshCookie)
	k.Path = cmp.Or(k.Path, "/")
	k.SameSite = cmp.Or(k.SameSite, http.SameSiteLaxMode)
	return k
}

func (k Cookies) validate() error {
	if k.AccessName == k.RefreshName {
		return errors.New("WithCookies: the two cookies need different names")
	}
	if k.SameSite == http.SameSiteNoneMode && k.InsecureAllowHTTP {
		return errors.New("WithCookies: browsers drop SameSite=None cookies that are not Secure; unset InsecureAllowHTTP")
	}
	for _, name := range []string{k.AccessName, k.RefreshName} {
		if err := k.cookie(name, "", 0).Valid(); err != nil {
			return fmt.Errorf("WithCookies: cookie %q: %w", name, err)
		}
	}
	return nil
}

// cookie with no value clears the cookie, which takes the attributes it was set with.
func (k Cookies) cookie(name, value string, keepFor time.Duration) *http.Cookie {
	maxAge := int((keepFor + time.Second - 1) / time.Second)
	if value == "" {
		maxAge = -1
	}
	return &http.Cookie{
		Name: name, Value: value, MaxAge: maxAge,
		Domain: k.Domain, Path: k.Path, SameSite: k.SameSite, Secure: !k.InsecureAllowHTTP, HttpOnly: true,
	}
}

func (g *Guard) cookieHeaders(c *gin.Context, tokens *authn.Tokens) http.Header {
	k := g.cookies
	if size := len(k.AccessName) + len(tokens.Access); size > maxCookieBytes {
		g.log(c, slog.LevelError, "cookie too large",
			fmt.Errorf("the access cookie has %d bytes and browsers drop one over %d; trim the user's claims, or use headers", size, maxCookieBytes))
	}
	return http.Header{
		"Cache-Control": {"no-store"},
		"Set-Cookie": {
			k.cookie(k.AccessName, tokens.Access, tokens.KeepFor).String(),
			k.cookie(k.RefreshName, tokens.Refresh, tokens.KeepFor).String(),
		},
	}
}

// SetCookies gives the client its tokens as cookies, for a login handler of your
// own. With no refresh token it clears that cookie, so an earlier login's cannot linger.
func (g *Guard) SetCookies(c *gin.Context, tokens authn.Tokens) {
	merge(c.Writer.Header(), g.cookieHeaders(c, &tokens))
}

// ClearCookies removes the session cookies from the client.
func (g *Guard) ClearCookies(c *gin.Context) { g.SetCookies(c, authn.Tokens{}) }
