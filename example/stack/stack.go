package main

import (
	"crypto/rand"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/jwtguard/jwtguard/example/demo"
	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/center"
	"github.com/jwtguard/jwtguard/runtime/gateway"
	"github.com/jwtguard/jwtguard/runtime/guard"
	"github.com/jwtguard/jwtguard/runtime/session"
)

type settings struct {
	listen, mode, renewal string
	accessTTL             time.Duration
}

// The center and the service are on this address, so the gateway reaches them from it.
const loopback = "127.0.0.1"

type stack struct {
	center, service, gateway server
	failed                   chan error
}

type server struct {
	*http.Server
	url string
}

func start(s settings) (*stack, error) {
	st := &stack{failed: make(chan error, 3)}
	serviceKey := []byte(rand.Text() + rand.Text())
	err := st.startCenter(s, serviceKey)
	if err == nil {
		err = st.startBehindGateway(s, serviceKey)
	}
	if err != nil {
		st.close()
		return nil, err
	}
	return st, nil
}

func (st *stack) startCenter(s settings, serviceKey []byte) error {
	key, err := authn.GenerateKey("ES256")
	if err != nil {
		return err
	}
	accounts, err := center.FixedAccounts(demo.Accounts()...)
	if err != nil {
		return err
	}
	c, err := center.New(key, accounts,
		center.WithServiceKeys(serviceKey),
		center.WithGuardOptions(guard.WithTrustedProxies(loopback)),
		center.WithSessionOptions(session.WithRenewal(session.Renewal(s.renewal)), session.WithAccessTTL(s.accessTTL)))
	if err != nil {
		return err
	}
	router := gin.New()
	c.Mount(router)
	st.center, err = st.serve(loopback+":0", router)
	return err
}

func (st *stack) startBehindGateway(s settings, serviceKey []byte) error {
	client, err := center.NewClient(st.center.url, serviceKey)
	if err != nil {
		return err
	}
	var edge *gateway.Gateway
	switch s.mode {
	case "verify":
		edge, err = st.checkAtGateway(client)
	case "pass":
		edge, err = st.checkInService(client)
	default:
		err = fmt.Errorf("-mode is %q; write verify or pass", s.mode)
	}
	if err == nil {
		st.gateway, err = st.serve(s.listen, edge)
	}
	return err
}

// checkAtGateway has the gateway ask the center, and the service believe the gateway.
func (st *stack) checkAtGateway(client *center.Client) (*gateway.Gateway, error) {
	key, err := authn.GenerateKey("ES256")
	if err != nil {
		return nil, err
	}
	assertions, err := gateway.NewVerifier(key.Public(), "/")
	if err != nil {
		return nil, err
	}
	g, err := st.startService(assertions)
	if err != nil {
		return nil, err
	}
	edge, err := gateway.New(client, key, []gateway.Upstream{{URL: st.service.url}}, gateway.WithCenter(st.center.url))
	if err != nil {
		return nil, err
	}
	return edge, edge.SetPolicy(gateway.Policy{Manifest: g.Manifest()})
}

// checkInService has the gateway pass tokens on, and the service ask the center.
func (st *stack) checkInService(client *center.Client) (*gateway.Gateway, error) {
	if _, err := st.startService(client); err != nil {
		return nil, err
	}
	return gateway.NewPassThrough([]gateway.Upstream{{URL: st.service.url}}, gateway.WithCenter(st.center.url))
}

// startService is the same in both modes, but for its authenticator.
func (st *stack) startService(auth authn.Authenticator) (g *guard.Guard, err error) {
	router := gin.New()
	g = guard.New(auth, guard.WithTrustedProxies(loopback))
	demo.Mount(router, g)
	st.service, err = st.serve(loopback+":0", router)
	return g, err
}

func (st *stack) serve(addr string, handler http.Handler) (server, error) {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return server{}, fmt.Errorf("%w; pick another address with -listen", err)
	}
	s := server{&http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second}, "http://" + listener.Addr().String()}
	go func() { st.failed <- s.Serve(listener) }()
	return s, nil
}

func (st *stack) close() {
	for _, s := range []server{st.gateway, st.service, st.center} {
		if s.Server != nil {
			s.Close()
		}
	}
}
