package cli

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/jwtguard/jwtguard/runtime/gateway"
)

// countRequests returns the gateway's observer.
func countRequests(registry prometheus.Registerer) func(gateway.Outcome) {
	metrics := promauto.With(registry)
	requests := metrics.NewCounterVec(prometheus.CounterOpts{
		Name: "jwtguard_gateway_requests_total",
		Help: "Requests, by upstream prefix, manifest route, status and, if the gateway refused, code.",
	}, []string{"upstream", "route", "status", "code"})
	seconds := metrics.NewHistogramVec(prometheus.HistogramOpts{
		Name:    "jwtguard_gateway_response_seconds",
		Help:    "Time until the answer starts.",
		Buckets: prometheus.ExponentialBuckets(0.0005, 2.5, 13),
	}, []string{"upstream"})
	renewals := metrics.NewCounter(prometheus.CounterOpts{
		Name: "jwtguard_gateway_renewals_total",
		Help: "Answers that carried renewed tokens.",
	})
	return func(o gateway.Outcome) {
		requests.WithLabelValues(o.Upstream, o.Route, strconv.Itoa(o.Status), string(o.Code)).Inc()
		seconds.WithLabelValues(o.Upstream).Observe(o.Elapsed.Seconds())
		if o.Renewed {
			renewals.Inc()
		}
	}
}

// watchLoads returns load with its last result on show, since a failed reload
// changes nothing else that a monitor could see.
func watchLoads(registry prometheus.Registerer, load func() error) func() error {
	stale := promauto.With(registry).NewGauge(prometheus.GaugeOpts{
		Name: "jwtguard_gateway_policy_stale",
		Help: "1 if the last reload failed, so that older manifests are in force.",
	})
	return func() error {
		err := load()
		if err != nil {
			stale.Set(1)
		} else {
			stale.Set(0)
		}
		return err
	}
}
