package cli

import (
	"fmt"
	"os"
	"strings"

	"github.com/jwtguard/jwtguard/runtime/gateway"
	"github.com/jwtguard/jwtguard/runtime/policy"
)

// parseUpstreams reads the values of -upstream.
func parseUpstreams(values []string, forwardAuth bool) ([]gateway.Upstream, error) {
	if len(values) == 0 && !forwardAuth {
		return nil, usagef("-upstream is missing; name the service, such as -upstream http://127.0.0.1:9000")
	}
	if len(values) == 0 {
		values = []string{"/"}
	}
	upstreams := make([]gateway.Upstream, len(values))
	for i, value := range values {
		prefix, url, paired := strings.Cut(value, "=")
		if strings.Contains(prefix, "://") || !paired && !strings.HasPrefix(value, "/") {
			prefix, url = "", value
		}
		if url == "" && (paired || !forwardAuth) {
			return nil, usagef("-upstream %s has no URL; write it like %s=http://127.0.0.1:9000", value, prefix)
		}
		upstreams[i] = gateway.Upstream{Prefix: prefix, URL: url}
	}
	return upstreams, nil
}

// loadPolicies gives g the files of -policy: all of them, or none if one is bad.
func loadPolicies(g *gateway.Gateway, values []string) error {
	policies := make([]gateway.Policy, len(values))
	for i, value := range values {
		prefix, path := cutPrefix(value)
		data, err := os.ReadFile(path)
		if err != nil {
			return fmt.Errorf(`-policy: %w; write the manifest with "jwtguard routes -json"`, err)
		}
		manifest, err := policy.ParseManifest(data)
		if err != nil {
			return fmt.Errorf("-policy %s: %w", path, err)
		}
		policies[i] = gateway.Policy{Manifest: manifest, Prefix: prefix, Name: path}
	}
	return g.SetPolicy(policies...)
}
