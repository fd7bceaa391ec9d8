package main

import (
	"context"
	"fmt"
	"strings"

	"cmmail/internal/app/admin"
	"cmmail/internal/app/cli"
	"cmmail/internal/app/server"
	"cmmail/storage"
)

type serveCommand struct {
	cli.ConfigFlag
}

func (c *serveCommand) Run(ctx context.Context) error {
	return c.Serve(ctx, server.RunMedia)
}

type nodeCommands struct {
	List   nodeListCommand   `cmd:"" help:"List the nodes, and the work that each has leased."`
	Forget nodeForgetCommand `cmd:"" help:"Give up on a node whose disk is gone, and release the media that its queue held."`
}

type nodeListCommand struct {
	flags
}

func (c *nodeListCommand) Run() error {
	return list(c.flags, admin.Nodes, struct{}{}, cli.Table[storage.Node]{
		Head: "ID\tRUNNING\tCONVERTS\tHOLDS\tNAME\tLEASES", Empty: "No node shares this store.",
		Row: func(n storage.Node) string {
			return fmt.Sprintf("%s\t%v\t%v\t%d\t%s\t%s", n.ID, n.Running, n.Converts, n.Holds, n.Name, strings.Join(n.Leases, ", "))
		},
	})
}

type nodeForgetCommand struct {
	flags
	ID string `arg:"" help:"As node list shows it."`
}

func (c *nodeForgetCommand) Run() error {
	return one(c.flags, admin.ForgetNode, c.ID, func(id string) { fmt.Println("Forgot node", id) })
}
