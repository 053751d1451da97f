package guard

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"
	"golang.org/x/net/http/httpguts"

	"github.com/jwtguard/jwtguard/internal/wire"
	"github.com/jwtguard/jwtguard/runtime/authn"
)

// TokenSource is one place in a request where the access token may be.
type TokenSource struct {
	place        place
	name, scheme string
}

type place uint8

const (
	inHeader place = iota
	inCookie
	inQuery
	inWebSocket
)

// FromHeader reads the token from a header, after a scheme such as "Bearer" or
// "Token", in any letter case. With the scheme "" the whole value is the token.
func FromHeader(name, scheme string) TokenSource {
	return TokenSource{place: inHeader, name: http.CanonicalHeaderKey(name), scheme: strings.TrimSpace(scheme)}
}

// FromCookie reads the token from a cookie. Browsers attach cookies unasked, so
// a request from another origin that could change state is then refused.
func FromCookie(name string) TokenSource { return TokenSource{place: inCookie, name: name} }

// FromQuery reads the token from a query parameter on every route. URLs end up in
// access logs, gin.Logger's among them; prefer //jwt:token where it is needed.
func FromQuery(name string) TokenSource { return TokenSource{place: inQuery, name: name} }

func (s TokenSource) validate() error {
	if s.name == "" || s.place != inQuery && !httpguts.ValidHeaderFieldName(s.name) {
		return fmt.Errorf(`a token source has the name %q; give it a bare name such as "X-Token"`, s.name)
	}
	return nil
}

// directive writes a route's extra source as //jwt:token does.
func (s TokenSource) directive() string {
	if s.place == inWebSocket {
		return "websocket"
	}
	return "query=" + s.name
}

func (s *TokenSource) read(c *gin.Context) string {
	switch s.place {
	case inCookie:
		return cookie(c.Request, s.name)
	case inQuery:
		return c.Query(s.name)
	case inWebSocket:
		return subprotocolToken(c.Request)
	}
	value := first(c.Request.Header, s.name)
	if n := len(s.scheme); n > 0 {
		if len(value) <= n || value[n] != ' ' || !strings.EqualFold(value[:n], s.scheme) {
			return ""
		}
		value = value[n+1:]
	}
	return strings.TrimSpace(value)
}

func cookie(r *http.Request, name string) string {
	if found, err := r.Cookie(name); err == nil {
		return found.Value
	}
	return ""
}

// subprotocolToken reads what new WebSocket(url, ["bearer", token]) sends.
func subprotocolToken(r *http.Request) string {
	if !isUpgrade(r) {
		return ""
	}
	previous := ""
	for protocol := range strings.SplitSeq(strings.Join(r.Header.Values("Sec-WebSocket-Protocol"), ","), ",") {
		if protocol = strings.TrimSpace(protocol); strings.EqualFold(previous, wire.WebSocketProtocol) {
			return protocol
		}
		previous = protocol
	}
	return ""
}

func isUpgrade(r *http.Request) bool {
	return httpguts.HeaderValuesContainsToken(r.Header["Upgrade"], "websocket")
}

// finder is the token sources of one route.
type finder struct {
	sources       []TokenSource
	refreshCookie bool
}

// finder puts a route's extra sources before the cookies: a token sent on purpose
// outranks one that the browser attached.
func (g *Guard) finder(extra []TokenSource) finder {
	at := slices.IndexFunc(g.sources, func(s TokenSource) bool { return s.place == inCookie })
	if at < 0 {
		at = len(g.sources)
	}
	return finder{
		sources:       slices.Concat(g.sources[:at], extra, g.sources[at:]),
		refreshCookie: slices.Contains(g.sources, FromCookie(g.cookies.AccessName)),
	}
}

// explainMissing tells a client whose token header lacks the scheme how to write it.
func (f *finder) explainMissing(c *gin.Context, err error) error {
	for _, s := range f.sources {
		if s.scheme != "" && first(c.Request.Header, s.name) != "" && s.read(c) == "" {
			message := fmt.Sprintf("This request needs a token, sent as %s: %s TOKEN.", s.name, s.scheme)
			return fmt.Errorf("%w (%w)", authn.ErrTokenMissing.WithMessage(message), err)
		}
	}
	return err
}

// Credentials returns what the request presents, unverified, for a refresh or
// logout handler of your own. byCookie says that the tokens came in cookies, so
// new ones belong there too. The error is a refusal of cookies from another origin.
func (g *Guard) Credentials(c *gin.Context) (creds authn.Credentials, byCookie bool, err error) {
	f := g.finder(nil)
	if creds, byCookie, err = g.tokens(c, &f); err == nil {
		g.addSender(c, &creds)
	}
	return creds, byCookie, err
}

// addSender adds what a request says of where it comes from.
func (g *Guard) addSender(c *gin.Context, creds *authn.Credentials) {
	creds.Assertion, creds.Client = first(c.Request.Header, wire.Assertion), g.Client(c)
}

// tokens never mixes cookies with other sources: a renewal can go back only
// one way, and the other would keep presenting a spent token.
func (g *Guard) tokens(c *gin.Context, f *finder) (creds authn.Credentials, byCookie bool, err error) {
	r := c.Request
	creds.Refresh = first(r.Header, wire.RefreshToken)
	for i := range f.sources {
		source := &f.sources[i]
		if source.place == inCookie && creds.Refresh != "" {
			continue
		}
		if creds.Access = source.read(c); creds.Access != "" {
			byCookie = source.place == inCookie
			break
		}
	}
	if f.refreshCookie && creds.Refresh == "" && (byCookie || creds.Access == "") {
		creds.Refresh = cookie(r, g.cookies.RefreshName)
		byCookie = byCookie || creds.Refresh != ""
	}
	if byCookie {
		if err := g.CheckOrigin(c); err != nil {
			return authn.Credentials{}, true, err
		}
	}
	return creds, byCookie, nil
}

// CheckOrigin refuses a browser's request from another origin, unless its method
// is safe or the origin is trusted. The guard applies it to cookie tokens; call
// it in a login handler that sets cookies.
func (g *Guard) CheckOrigin(c *gin.Context) error {
	r := c.Request
	if isUpgrade(r) {
		// The handshake is a GET, but the socket can change state.
		unsafe := *r
		unsafe.Method = http.MethodPost
		r = &unsafe
	}
	if err := g.origins.Check(r); err != nil {
		return fmt.Errorf("%w: %w; if %.200q is your own front end, list it as a trusted origin", authn.ErrCrossOrigin, err, first(r.Header, "Origin"))
	}
	return nil
}

// Client returns the caller's traits, for binding a token at login. A forwarded
// address counts only from a proxy listed with [WithTrustedProxies].
func (g *Guard) Client(c *gin.Context) authn.Client {
	r := c.Request
	return authn.Client{IP: g.proxies.ClientIP(r), UserAgent: first(r.Header, "User-Agent"), DeviceID: first(r.Header, wire.DeviceID)}
}
