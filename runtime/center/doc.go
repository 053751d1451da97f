// Package center is an auth center: the HTTP routes by which users log in, renew
// and log out, and by which services have tokens checked.
//
// [New] makes a [Center] from signing keys and [Accounts], and [Center.Mount] adds
// its routes to a Gin app. That app guards its own routes with [Center.Guard].
// Other services give a [Client] to their guard.
//
// The package links no SQL driver or Redis client. Package sqlaccounts has a table
// of accounts, and package rediscounters shares login throttling between replicas.
package center
