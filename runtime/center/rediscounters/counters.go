// Package rediscounters counts a center's failed logins in Redis, so that its
// replicas share one throttle. It works with one server, Sentinel and Cluster.
//
// Each count is a key that holds a decimal number and expires with its window.
package rediscounters

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/jwtguard/jwtguard/runtime/center"
)

// Option configures the counters.
type Option func(*counters)

// WithPrefix sets what every key starts with, which keeps apart centers that share
// a Redis. The default is "jwtguard:throttle:".
func WithPrefix(prefix string) Option { return func(c *counters) { c.prefix = prefix } }

// version is part of each key, so a later format will start counts of its own.
const version = "1:"

type counters struct {
	client redis.UniversalClient
	prefix string
}

// New returns counters on client, which stays the caller's to close. The center's
// deadline holds whatever the client's own timeouts are.
func New(client redis.UniversalClient, options ...Option) (center.Counters, error) {
	if client == nil || reflect.ValueOf(client).IsZero() {
		return nil, errors.New("rediscounters: the client is nil; make one with redis.NewUniversalClient")
	}
	c := &counters{client: client, prefix: "jwtguard:throttle:"}
	for _, option := range options {
		if option == nil {
			return nil, errors.New("rediscounters: an option is nil")
		}
		option(c)
	}
	return c, nil
}

var add = redis.NewScript(`
local key, delta = KEYS[1], tonumber(ARGV[1])
local count = tonumber(redis.call('GET', key) or 0) + delta
if count <= 0 then
	if delta ~= 0 then redis.call('DEL', key) end
	return {0, 0}
end
local left = redis.call('PTTL', key)
if left <= 0 then left = tonumber(ARGV[2]) end
if delta ~= 0 then redis.call('SET', key, count, 'PX', left) end
return {count, left}
`)

func (c *counters) Add(ctx context.Context, key string, delta int, window time.Duration) (int, time.Duration, error) {
	// By default go-redis ignores ctx while it waits for a reply. Its pool bounds the calls left behind.
	replies := make(chan *redis.Cmd, 1)
	go func() {
		replies <- add.Run(ctx, c.client, []string{c.prefix + version + key}, delta, window.Milliseconds())
	}()
	select {
	case <-ctx.Done():
		return 0, 0, fmt.Errorf("redis has not answered: %w", ctx.Err())
	case reply := <-replies:
		values, err := reply.Int64Slice()
		if err != nil {
			return 0, 0, fmt.Errorf("redis: %w", err)
		}
		return int(values[0]), time.Duration(values[1]) * time.Millisecond, nil
	}
}
