package main

import (
	"log/slog"

	"github.com/gin-gonic/gin"

	"github.com/jwtguard/jwtguard/example/demo"
	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/center"
	"github.com/jwtguard/jwtguard/runtime/session"
)

// newRouter is all the wiring that an app with its own center needs.
func newRouter(s settings, store session.Store, log *slog.Logger) (*gin.Engine, error) {
	// A real service loads its key, so that tokens outlast a restart.
	key, err := authn.GenerateKey("ES256")
	if err != nil {
		return nil, err
	}
	accounts, err := center.FixedAccounts(demo.Accounts()...)
	if err != nil {
		return nil, err
	}
	options := []session.Option{
		session.WithStore(store),
		session.WithRenewal(session.Renewal(s.renewal)),
		session.WithAccessTTL(s.accessTTL),
		session.WithRefreshTTL(s.refreshTTL),
		session.WithIdleTTL(s.idleTTL),
		session.WithLeeway(0), // so that a token stops when its countdown does
	}
	if s.clock != nil {
		options = append(options, session.WithClock(s.clock))
	}
	auth, err := center.New(key, accounts, center.WithLogger(log), center.WithSessionOptions(options...))
	if err != nil {
		return nil, err
	}

	gin.SetMode(gin.ReleaseMode)
	router := gin.New()
	router.Use(gin.Recovery())
	auth.Mount(router.Group("/auth"))
	demo.Mount(router, auth.Guard())

	// A route that was added with no policy stops the start.
	return router, auth.Guard().Audit(router)
}
