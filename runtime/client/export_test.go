package client

import "time"

// WithClock replaces time.Now.
func WithClock(now func() time.Time) Option {
	return func(c *config) error {
		c.now = now
		return nil
	}
}
