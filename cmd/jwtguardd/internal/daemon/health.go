package daemon

import (
	"context"
	"encoding/json"
	"net/http"
	"time"

	"github.com/jwtguard/jwtguard/internal/wire"
	"github.com/jwtguard/jwtguard/runtime/authn"
)

const readyTimeout = 3 * time.Second

func (d *Daemon) withHealth(next http.Handler, ready func(context.Context) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/healthz" && r.URL.Path != "/readyz" || r.Method != http.MethodGet && r.Method != http.MethodHead {
			next.ServeHTTP(w, r)
			return
		}
		status, body := http.StatusOK, wire.Refusal{Code: "ok", Message: "Running."}
		if r.URL.Path == "/readyz" && !d.isReady(r.Context(), ready) {
			status, body = http.StatusServiceUnavailable, wire.Refusal{Code: string(authn.ErrUnavailable), Message: "Not ready. The log says why."}
		}
		w.Header().Set("Content-Type", "application/json; charset=utf-8")
		w.Header().Set("Cache-Control", "no-store")
		w.WriteHeader(status)
		_ = json.NewEncoder(w).Encode(body) // a prober that has left needs no answer
	})
}

func (d *Daemon) isReady(ctx context.Context, ready func(context.Context) error) bool {
	if d.stopping.Load() || ready == nil {
		return !d.stopping.Load()
	}
	ctx, cancel := context.WithTimeout(ctx, readyTimeout)
	defer cancel()
	err := ready(ctx)
	if err != nil {
		d.Log.WarnContext(ctx, "not ready", "cause", err)
	}
	return err == nil
}
