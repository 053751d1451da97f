package session

import "context"

// Event is a change to a session, for logs and metrics. See [WithObserver].
type Event struct {
	Kind      EventKind
	Subject   string
	SessionID string
}

// EventKind says what happened. A session that expires, or that a cap or a full
// store pushes out, makes no event.
type EventKind string

// The kinds of event. All but the first two end the session.
const (
	EventLogin       EventKind = "login"
	EventRenewal     EventKind = "renewal"
	EventLogout      EventKind = "logout"       // by Logout or Revoke
	EventEnd         EventKind = "end"          // by End or EndAll
	EventReuse       EventKind = "reuse"        // a spent refresh token came back
	EventUserChanged EventKind = "user_changed" // the user is gone, or has another Stamp
)

func (m *Manager) emit(ctx context.Context, kind EventKind, subject, id string) {
	for _, observe := range m.observers {
		observe(ctx, Event{Kind: kind, Subject: subject, SessionID: id})
	}
}
