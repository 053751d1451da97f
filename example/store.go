package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/redis/go-redis/v9"

	"github.com/jwtguard/jwtguard/runtime/session"
	"github.com/jwtguard/jwtguard/runtime/session/redisstore"
)

// redisPrefix keeps sessions that anyone can start apart from a real center's.
const redisPrefix = "jwtguard-example:"

// openStore returns the Redis at redisURL, or memory if that is empty.
func openStore(ctx context.Context, redisURL string) (store session.Store, closeStore func(), err error) {
	if redisURL == "" {
		return session.NewMemoryStore(10_000), func() {}, nil
	}
	options, err := redis.ParseURL(redisURL)
	if err != nil {
		// The parser's own error may quote a password.
		return nil, nil, errors.New("the URL is malformed; write it like redis://127.0.0.1:6379")
	}
	client := redis.NewClient(options)
	if err = client.Ping(ctx).Err(); err != nil {
		return nil, nil, errors.Join(fmt.Errorf("%w; start Redis, or leave the flag out", err), client.Close())
	}
	store, err = redisstore.New(client, redisstore.WithPrefix(redisPrefix))
	return store, func() { _ = client.Close() }, err
}
