// Package leaves is the input of ExampleGenerate.
//
//jwt:roles admin>leader
package leaves

import "github.com/gin-gonic/gin"

// Approve accepts a leave request.
//
//jwt:route POST /leaves/:id/approve
//jwt:check role=leader
func Approve(*gin.Context) {}
