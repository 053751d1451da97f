// Package redisstore keeps sessions in Redis 6.2 or later, so that replicas share
// them and they outlive a restart. It works with one server, Sentinel and Cluster.
//
// Each user has one hash, PREFIX{USER}, with a field for each session. So every
// change is one command on one key, and if Redis evicts the key, all of the user's
// sessions end together: none can be left beyond the reach of a kick-out. The key
// expires with the last of them.
package redisstore

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/jwtguard/jwtguard/runtime/session"
)

// Option configures the store.
type Option func(*store)

// WithPrefix sets what every key starts with, which keeps apart apps that share a
// Redis. The default is "jwtguard:session:".
func WithPrefix(prefix string) Option { return func(s *store) { s.prefix = prefix } }

type store struct {
	client redis.UniversalClient
	prefix string
}

// New returns a store on client, which stays the caller's to close. It does not
// connect; [session.Manager.Ping] tells whether Redis answers. The manager's
// deadline holds whatever the client's own timeouts are.
func New(client redis.UniversalClient, options ...Option) (session.Store, error) {
	if value := reflect.ValueOf(client); client == nil || value.Kind() == reflect.Pointer && value.IsNil() {
		return nil, errors.New("redisstore: the client is nil; make one with redis.NewUniversalClient")
	}
	if _, ring := client.(*redis.Ring); ring {
		return nil, errors.New("redisstore: a Ring moves keys when a shard is down, which would sign users out and undo logouts; use one server, Sentinel or Cluster")
	}
	s := &store{client: client, prefix: "jwtguard:session:"}
	for _, option := range options {
		if option == nil {
			return nil, errors.New("redisstore: an option is nil")
		}
		option(s)
	}
	if strings.ContainsAny(s.prefix, "{}") {
		return nil, fmt.Errorf("redisstore: the braces in prefix %q would put every user on one Cluster node; remove them", s.prefix)
	}
	return s, nil
}

func (s *store) key(user string) string { return s.prefix + "{" + user + "}" }

// await returns when ctx is done, which go-redis by default does not while it
// waits for a reply. Abandoned calls are bounded by the client's pool, because the
// wait for a connection does heed ctx.
func await[C redis.Cmder](ctx context.Context, call func() C) (cmd C, err error) {
	if ctx.Err() == nil {
		done := make(chan C, 1)
		go func() { done <- call() }()
		select {
		case cmd = <-done:
			if err := cmd.Err(); err != nil {
				return cmd, fmt.Errorf("redis: %w", err)
			}
			return cmd, nil
		case <-ctx.Done():
		}
	}
	return cmd, fmt.Errorf("redis has not answered: %w", ctx.Err())
}

func (s *store) run(ctx context.Context, script *redis.Script, user string, args ...any) (*redis.Cmd, error) {
	return await(ctx, func() *redis.Cmd { return script.Run(ctx, s.client, []string{s.key(user)}, args...) })
}

// runForRecord runs a script that takes a session's id first and returns its value.
func (s *store) runForRecord(ctx context.Context, script *redis.Script, user, id string, args ...any) (session.Record, error) {
	cmd, err := s.run(ctx, script, user, append([]any{id}, args...)...)
	if err != nil {
		return session.Record{}, err
	}
	value, err := cmd.Text()
	if err != nil || value == "" {
		return session.Record{}, err
	}
	return decode(id, value)
}

func (s *store) Create(ctx context.Context, user string, record session.Record, limit int) error {
	_, err := s.run(ctx, createScript, user, record.ID, encode(record), lifetime(record, record.Created), record.Created.UnixMilli(), limit)
	return err
}

func (s *store) Get(ctx context.Context, user, id string) (session.Record, error) {
	return s.runForRecord(ctx, getScript, user, id)
}

func (s *store) Swap(ctx context.Context, user string, old, next session.Record, now time.Time) (session.Record, error) {
	return s.runForRecord(ctx, swapScript, user, old.ID, encode(next), lifetime(next, now), encode(old))
}

// lifetime is relative, so Redis's clock need not agree with ours.
func lifetime(record session.Record, now time.Time) int64 {
	return max(record.Expires.Sub(now).Milliseconds(), 0) + 1
}

func (s *store) List(ctx context.Context, user string) ([]session.Record, error) {
	cmd, err := s.run(ctx, listScript, user)
	if err != nil {
		return nil, err
	}
	fields, err := cmd.StringSlice()
	if err != nil {
		return nil, err
	}
	records := make([]session.Record, 0, len(fields)/2)
	for ; len(fields) >= 2; fields = fields[2:] {
		record, err := decode(fields[0], fields[1])
		if err != nil {
			// Listed as expired, so that a kick-out still removes it.
			record = session.Record{ID: fields[0]}
		}
		records = append(records, record)
	}
	return records, nil
}

func (s *store) Delete(ctx context.Context, user string, ids ...string) error {
	if len(ids) == 0 {
		return nil
	}
	_, err := await(ctx, func() *redis.IntCmd { return s.client.HDel(ctx, s.key(user), ids...) })
	return err
}

func (s *store) Now(ctx context.Context, user string) (time.Time, error) {
	cmd, err := s.run(ctx, timeScript, user)
	if err != nil {
		return time.Time{}, err
	}
	micros, err := cmd.Int64()
	return time.UnixMicro(micros), err
}
