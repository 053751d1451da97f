// Package leaves is a small leave-approval API. Its access rules are the //jwt:
// lines above its handlers; jwtguard_gen.go is the wiring generated from them.
//
//jwt:group /api
//jwt:roles leader>staff
package leaves
