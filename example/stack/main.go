// Command stack starts an auth center, a gateway and the example service, each on
// a loopback port of its own:
//
//	go run ./example/stack                # the gateway checks
//	go run ./example/stack -mode pass     # the service asks the center
//
// Keys and sessions are in memory, and last until it stops. In production the
// center and the gateway are "jwtguardd center" and "jwtguardd gateway".
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/jwtguard/jwtguard/example/demo"
)

func main() {
	var s settings
	flag.StringVar(&s.listen, "listen", "127.0.0.1:8080", "the gateway's `address`")
	flag.StringVar(&s.mode, "mode", "verify", "`verify` at the gateway, or pass tokens to the service")
	flag.StringVar(&s.renewal, "renewal", "pair", "`pair` or sliding")
	flag.DurationVar(&s.accessTTL, "access-ttl", 30*time.Second, "life of a pair's access token; short, so that renewals can be watched")
	flag.Parse()
	gin.SetMode(gin.ReleaseMode)
	if err := run(s); err != nil {
		log.Fatal(err)
	}
}

func run(s settings) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	running, err := start(s)
	if err != nil {
		return err
	}
	defer running.close()
	fmt.Printf("center   %s\nservice  %s\ngateway  %s (%s mode)\n\nOpen the gateway's address, and log in as staff or leader with the password %s.\n",
		running.center.url, running.service.url, running.gateway.url, s.mode, demo.Password)
	select {
	case <-ctx.Done():
		return nil
	case err := <-running.failed:
		return err
	}
}
