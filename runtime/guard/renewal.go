package guard

import (
	"bufio"
	"bytes"
	"net"
	"net/http"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/jwtguard/jwtguard/internal/wire"
	"github.com/jwtguard/jwtguard/runtime/authn"
)

// deliver sees renewed tokens into the response. A client that misses them holds
// a spent refresh token, and is signed out when it presents that later.
func (g *Guard) deliver(c *gin.Context, tokens *authn.Tokens, byCookie bool) *renewalWriter {
	w := &renewalWriter{ResponseWriter: c.Writer}
	if byCookie {
		w.renewal = g.cookieHeaders(c, tokens)
	} else {
		w.renewal = http.Header{
			"Cache-Control":                 {"no-store"},
			"Access-Control-Expose-Headers": {wire.AccessToken + ", " + wire.RefreshToken},
			wire.AccessToken:                {tokens.Access},
		}
		if tokens.Refresh != "" {
			w.renewal[wire.RefreshToken] = []string{tokens.Refresh}
		}
	}
	merge(w.Header(), w.renewal)
	c.Writer = w
	return w
}

// merge adds renewal to h. A cookie replaces an earlier one of its name.
func merge(h, renewal http.Header) {
	for name, values := range renewal {
		switch name {
		case "Set-Cookie":
			for _, line := range values {
				h[name] = append(slices.DeleteFunc(h[name], sameCookie(line)), line)
			}
		case "Access-Control-Expose-Headers":
			if !slices.Contains(h[name], values[0]) {
				h.Add(name, values[0])
			}
		default:
			h[name] = slices.Clone(values)
		}
	}
}

func sameCookie(line string) func(string) bool {
	name, _, _ := strings.Cut(line, "=")
	return func(other string) bool { return strings.HasPrefix(other, name+"=") }
}

// renewalWriter puts the renewal's headers back just before the response starts,
// in case the handler replaced them: with its own Cache-Control, say.
type renewalWriter struct {
	gin.ResponseWriter
	renewal http.Header
}

func (w *renewalWriter) restore() {
	if w.Written() {
		return
	}
	h := w.Header()
	// A handler that sets a session cookie itself, as logout does, has the last word.
	for _, line := range h["Set-Cookie"] {
		if i := slices.IndexFunc(w.renewal["Set-Cookie"], sameCookie(line)); i >= 0 {
			w.renewal["Set-Cookie"][i] = line
		}
	}
	merge(h, w.renewal)
}

func (w *renewalWriter) Write(data []byte) (int, error) {
	w.restore()
	return w.ResponseWriter.Write(data)
}

func (w *renewalWriter) WriteString(text string) (int, error) {
	w.restore()
	return w.ResponseWriter.WriteString(text)
}

func (w *renewalWriter) WriteHeaderNow() {
	w.restore()
	w.ResponseWriter.WriteHeaderNow()
}

func (w *renewalWriter) Flush() {
	w.restore()
	w.ResponseWriter.Flush()
}

// Unwrap lets http.ResponseController set deadlines.
func (w *renewalWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// Hijack covers WebSocket libraries that write their own handshake and ignore Header.
func (w *renewalWriter) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	sent := w.Written()
	w.restore()
	conn, buffered, err := w.ResponseWriter.Hijack()
	if err != nil || sent {
		return conn, buffered, err
	}
	handshake := &handshakeConn{Conn: conn, renewal: w.renewal}
	return handshake, bufio.NewReadWriter(buffered.Reader, bufio.NewWriter(handshake)), nil
}

// handshakeConn adds the renewal to the first HTTP response head written to it.
type handshakeConn struct {
	net.Conn
	renewal http.Header // nil once the head has gone
	pending []byte
}

func (c *handshakeConn) Write(data []byte) (int, error) {
	if c.renewal == nil {
		return c.Conn.Write(data)
	}
	const protocol = "HTTP/1."
	c.pending = append(c.pending, data...)
	head, body, complete := bytes.Cut(c.pending, []byte("\r\n\r\n"))
	isHTTP := strings.HasPrefix(protocol, string(c.pending[:min(len(c.pending), len(protocol))]))
	if isHTTP && !complete {
		return len(data), nil
	}
	out := c.pending
	if isHTTP {
		out = slices.Concat(head, []byte("\r\n"))
		for name, values := range c.renewal {
			for _, value := range values {
				if line := []byte(name + ": " + value + "\r\n"); !bytes.Contains(out, line) && !strings.ContainsAny(value, "\r\n") {
					out = append(out, line...)
				}
			}
		}
		out = slices.Concat(out, []byte("\r\n"), body)
	}
	c.renewal, c.pending = nil, nil
	if _, err := c.Conn.Write(out); err != nil {
		return 0, err
	}
	return len(data), nil
}
