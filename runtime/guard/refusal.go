package guard

import (
	"log/slog"
	"net/http"

	"github.com/gin-gonic/gin"

	"github.com/jwtguard/jwtguard/internal/wire"
	"github.com/jwtguard/jwtguard/runtime/authn"
)

// Refusal is what a refused client is to be told.
type Refusal struct {
	Status  int
	Code    authn.Code
	Message string
	// Err is the precise cause. It is for the operator; do not send it to the client.
	Err error
}

// Refuse aborts the chain and answers as the guard does, with the code that err
// wraps; see authn.CodeOf. It logs the cause and adds it to c.Errors.
func (g *Guard) Refuse(c *gin.Context, err error) {
	c.Abort()
	if err == nil {
		err = authn.ErrForbidden
	}
	code := authn.CodeOf(err)
	refusal := Refusal{Status: code.Status(), Code: code, Message: authn.MessageOf(err), Err: err}
	_ = c.Error(err) // it returns its argument, wrapped
	g.log(c, levelOf(code), "request refused", err)
	if c.Writer.Written() {
		return // a hook has answered
	}
	if challenge := challenge(code); challenge != "" {
		c.Header("WWW-Authenticate", challenge)
	}
	c.Header("Cache-Control", "no-store")
	if g.refusal != nil {
		c.Status(refusal.Status)
		g.refusal(c, refusal)
		return
	}
	c.JSON(refusal.Status, wire.Refusal{Code: string(code), Message: refusal.Message})
}

// challenge follows RFC 6750. Its description is one of our own codes, so it
// needs no escaping.
func challenge(code authn.Code) string {
	switch {
	case code == authn.ErrTokenMissing || code == authn.ErrBadCredentials:
		return "Bearer"
	case code == authn.ErrForbidden:
		return `Bearer error="insufficient_scope"`
	case code.Status() == http.StatusUnauthorized:
		return `Bearer error="invalid_token", error_description="` + string(code) + `"`
	}
	return ""
}

func levelOf(code authn.Code) slog.Level {
	switch code {
	case authn.ErrUnavailable:
		return slog.LevelError
	case authn.ErrTokenMissing:
		return slog.LevelDebug
	}
	return slog.LevelInfo
}

// log gives the route's pattern, not the URL, which may hold a token.
func (g *Guard) log(c *gin.Context, level slog.Level, message string, err error) {
	logger, ctx := g.logger, c.Request.Context()
	if logger == nil {
		logger = slog.Default()
	}
	if !logger.Enabled(ctx, level) {
		return
	}
	attrs := []slog.Attr{
		slog.String("cause", err.Error()),
		slog.String("method", c.Request.Method),
		slog.String("route", c.FullPath()),
		slog.String("client", g.proxies.ClientIP(c.Request).String()),
	}
	if p := From(c); p != nil {
		attrs = append(attrs, slog.String("subject", p.Subject()))
	}
	logger.LogAttrs(ctx, level, message, attrs...)
}
