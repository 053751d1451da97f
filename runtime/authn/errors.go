package authn

import (
	"errors"
	"net/http"
)

// Code says why a request is refused. It is the "code" of the JSON answer, and
// an error for use with [errors.Is]. Wrap one to give the operator the cause:
//
//	fmt.Errorf("%w: account %d is locked", authn.ErrForbidden, id)
type Code string

// The reasons for a refusal.
const (
	ErrTokenMissing    Code = "token_missing"
	ErrTokenInvalid    Code = "token_invalid"
	ErrTokenExpired    Code = "token_expired"
	ErrSessionEnded    Code = "session_ended"
	ErrClientMismatch  Code = "client_mismatch"
	ErrLoginStale      Code = "login_stale"
	ErrBadCredentials  Code = "bad_credentials"
	ErrForbidden       Code = "forbidden"
	ErrCrossOrigin     Code = "cross_origin"
	ErrBadRequest      Code = "bad_request"
	ErrTooLarge        Code = "too_large"
	ErrTooManyAttempts Code = "too_many_attempts"
	ErrUnavailable     Code = "unavailable"
)

type answer struct {
	status  int
	message string
}

var answers = map[Code]answer{
	ErrTokenMissing:    {http.StatusUnauthorized, "This request needs a token. Log in and send the token with it."},
	ErrTokenInvalid:    {http.StatusUnauthorized, "The token is not valid here. Log in again."},
	ErrTokenExpired:    {http.StatusUnauthorized, "The token has expired. Renew it or log in again."},
	ErrSessionEnded:    {http.StatusUnauthorized, "The session has ended. Log in again."},
	ErrClientMismatch:  {http.StatusUnauthorized, "The token was issued to another client. Log in from this one."},
	ErrLoginStale:      {http.StatusUnauthorized, "This action needs a recent login. Log in again."},
	ErrBadCredentials:  {http.StatusUnauthorized, "The username or password is wrong."},
	ErrForbidden:       {http.StatusForbidden, "You are not allowed to do this."},
	ErrCrossOrigin:     {http.StatusForbidden, "Cookies are not accepted from another origin. Send the request from this site."},
	ErrBadRequest:      {http.StatusBadRequest, "The request is malformed."},
	ErrTooLarge:        {http.StatusRequestEntityTooLarge, "The request is too large."},
	ErrTooManyAttempts: {http.StatusTooManyRequests, "Too many attempts. Wait and try again."},
	ErrUnavailable:     {http.StatusServiceUnavailable, "Access cannot be checked right now. Try again shortly."},
}

func (c Code) Error() string { return string(c) }

// Status returns the HTTP status that goes with the code. An app's own code,
// such as Code("account_locked"), is a 403.
func (c Code) Status() int { return c.answer().status }

func (c Code) answer() answer {
	if a, ok := answers[c]; ok {
		return a
	}
	return answers[ErrForbidden]
}

// WithMessage returns an error of this code whose message the client is shown
// in place of the usual one.
func (c Code) WithMessage(message string) error { return &publicError{c, message} }

type publicError struct {
	code    Code
	message string
}

func (e *publicError) Error() string { return string(e.code) + ": " + e.message }
func (e *publicError) Unwrap() error { return e.code }

// CodeOf returns the code that err wraps, or "" for nil. An error with no code
// is [ErrUnavailable]: the check could not be made, so the request must not pass.
func CodeOf(err error) Code {
	if err == nil {
		return ""
	}
	if code, ok := errors.AsType[Code](err); ok && code != "" {
		return code
	}
	return ErrUnavailable
}

// MessageOf returns the sentence that a client may be shown for err. Unlike
// err.Error(), it reveals nothing of the cause.
func MessageOf(err error) string {
	if err == nil {
		return ""
	}
	code := CodeOf(err)
	if public, ok := errors.AsType[*publicError](err); ok && public.code == code {
		return public.message
	}
	return code.answer().message
}
