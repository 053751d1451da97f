package client

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/jwtguard/jwtguard/internal/wire"
	"github.com/jwtguard/jwtguard/runtime/authn"
)

const (
	maxAnswerBytes = 1 << 20
	// refreshTimeout leaves the request that follows well within the default grace period.
	refreshTimeout = 10 * time.Second
)

// Login starts a session at the center. A refusal wraps its [authn.Code], such as
// [authn.ErrBadCredentials], and leaves the present tokens in place.
func (t *Transport) Login(ctx context.Context, username, password string) error {
	tokens, err := t.post(ctx, "login", Tokens{}, map[string]string{"username": username, "password": password})
	if err == nil && tokens.Access == "" {
		err = errors.New("the answer has no access_token; check client.WithCenter")
	}
	if err != nil {
		return fmt.Errorf("client: logging in: %w", err)
	}
	t.keeper.begin(tokens, true)
	return nil
}

// Logout ends the session at the center, and drops the tokens. After an error the
// session may live on, so the tokens stay for another try.
func (t *Transport) Logout(ctx context.Context) error {
	sent := t.keeper.current.Load()
	if sent.Tokens == (Tokens{}) {
		return nil
	}
	_, err := t.post(ctx, "logout", sent.Tokens, nil)
	if err != nil && !errors.Is(err, authn.ErrSessionEnded) && !errors.Is(err, authn.ErrTokenInvalid) {
		return fmt.Errorf("client: logging out: %w", err)
	}
	t.keeper.end(sent)
	return nil
}

// refreshIfDue has no error, since the request that follows can renew the pair too.
func (t *Transport) refreshIfDue(ctx context.Context) {
	isDue := func(h *held) bool { return h.Refresh != "" && !t.now().Before(h.due) }
	current := t.keeper.current.Load()
	if !isDue(current) {
		return
	}
	done := t.refreshes.DoChan(strconv.FormatUint(current.login, 10), func() (any, error) {
		sent := t.keeper.current.Load()
		if !isDue(sent) {
			return nil, nil
		}
		// The answer must be heard even if the caller gives up, for the old pair is spent.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), refreshTimeout)
		defer cancel()
		tokens, err := t.post(ctx, "refresh", sent.Tokens, nil)
		if tokens.Access != "" {
			t.keeper.renew(sent, tokens)
		}
		return nil, err
	})
	select {
	case <-done:
	case <-ctx.Done():
	}
}

// post follows no redirect, which could take the password elsewhere.
func (t *Transport) post(ctx context.Context, route string, tokens Tokens, fields map[string]string) (Tokens, error) {
	body := []byte("{}")
	if fields != nil {
		body, _ = json.Marshal(fields) // strings always marshal
	}
	at := t.center.JoinPath(route)
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, at.String(), bytes.NewReader(body))
	if err != nil {
		return Tokens{}, err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := t.send(request, tokens)
	if err != nil {
		return Tokens{}, err
	}
	defer response.Body.Close()
	var answer struct {
		wire.Refusal
		Tokens
	}
	if json.NewDecoder(io.LimitReader(response.Body, maxAnswerBytes)).Decode(&answer) != nil || answer.Code == "" {
		return Tokens{}, fmt.Errorf("%s answered %d, and not as a center does; check client.WithCenter", at.Path, response.StatusCode)
	}
	if answer.Code != "ok" {
		return Tokens{}, authn.Code(answer.Code).WithMessage(answer.Message)
	}
	return answer.Tokens, nil
}
