// Package loopback tells where plain http is safe.
package loopback

import (
	"net/netip"
	"net/url"
	"strings"
)

// Names reports whether u's host is this machine. It asks no resolver, so only
// "localhost" and literal addresses count.
func Names(u *url.URL) bool {
	addr, err := netip.ParseAddr(u.Hostname())
	return err == nil && addr.IsLoopback() || strings.EqualFold(u.Hostname(), "localhost")
}
