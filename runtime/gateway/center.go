package gateway

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
)

const centerPrefix = "/auth"

// clientRoutes are the center's routes that need no service key. They are listed,
// not the others excluded, so that a route which the center gains stays private.
var clientRoutes = regexp.MustCompile(`^/(login|refresh|logout|me|sessions(/[\w-]+)?|\.well-known/(jwks\.json|openid-configuration))$`)

var errNotClientRoute = fmt.Errorf("%w (it is not one of the center's client routes)", codeNotFound.WithMessage("Nothing is served at this path."))

func (x *exchange) serveCenter() {
	x.upstream, x.toCenter = &upstream{prefix: centerPrefix, url: x.cfg.center}, true
	h := x.out.Header()
	switch {
	case !clientRoutes.MatchString(strings.TrimPrefix(x.in.URL.Path, centerPrefix)):
		x.refuse(errNotClientRoute)
	case isPreflight(x.in) && x.allowOrigin(h):
		h.Set("Access-Control-Allow-Methods", "GET, POST, DELETE")
		h.Set("Access-Control-Allow-Headers", "Authorization, Content-Type, X-Refresh-Token, X-Device-Id")
		h.Set("Access-Control-Max-Age", "600")
		x.send(http.StatusNoContent, nil)
	default:
		x.forward()
	}
}
