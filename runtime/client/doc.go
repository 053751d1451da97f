// Package client keeps a session's tokens for a program that sends them in headers:
// [Transport] for Go, and a fetch wrapper, served by [ServeScript], for browsers.
//
// Both send the tokens to one origin only, keep the renewed ones, never let a late
// response put an older pair back, and drop them when the session has ended.
package client
