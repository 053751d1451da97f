package guard

import (
	"context"
	"net/http"

	"github.com/gin-gonic/gin"

	"github.com/jwtguard/jwtguard/runtime/authn"
)

// From returns the verified caller, or nil for a guest and on a public route.
// The methods of a nil principal are safe to call.
func From(c *gin.Context) *authn.Principal {
	if found := callerOf(c); found != nil {
		return found.principal
	}
	return nil
}

// FromContext is [From] for code that has only a context: the request's, the
// *gin.Context, or one derived from either.
func FromContext(ctx context.Context) *authn.Principal {
	if found, ok := ctx.Value(callerKey{}).(*caller); ok {
		return found.principal
	}
	// By default a *gin.Context does not pass look-ups on to its request.
	c, _ := ctx.Value(gin.ContextKey).(*gin.Context)
	return From(c)
}

type callerKey struct{}

// caller is the context that carries the principal. It holds the request that
// points to it, so that the two cost one allocation.
type caller struct {
	context.Context
	guard     *Guard
	principal *authn.Principal
	request   http.Request
}

func (k *caller) Value(key any) any {
	if key == (callerKey{}) {
		return k
	}
	return k.Context.Value(key)
}

func callerOf(c *gin.Context) *caller {
	if c == nil || c.Request == nil {
		return nil
	}
	found, _ := c.Request.Context().Value(callerKey{}).(*caller)
	return found
}

// attach gives c a copy of its request that carries p, and returns the copy.
func attach(c *gin.Context, g *Guard, p *authn.Principal) *http.Request {
	k := &caller{Context: c.Request.Context(), guard: g, principal: p}
	k.request = *c.Request.WithContext(k)
	c.Request = &k.request
	return c.Request
}

// returnUploads lets net/http delete an upload's temporary files: it looks for
// them only on the request that it made.
func returnUploads(original, copied *http.Request) {
	if original.MultipartForm == nil && copied.MultipartForm != nil {
		original.MultipartForm = copied.MultipartForm
	}
}
