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

func (*serveCommand) Doc() cli.Doc {
	return cli.Doc{
		Summary:  "Serve and convert media, with no SMTP listener, until SIGTERM.",
		Examples: []string{"--config media-node.toml"},
	}
}

func (c *serveCommand) Run(ctx context.Context) error {
	return c.Serve(ctx, server.RunMedia)
}

type nodeCommands struct {
	List   nodeListCommand   `cmd:""`
	Forget nodeForgetCommand `cmd:""`
}

func (*nodeCommands) Doc() cli.Doc {
	return cli.Doc{Summary: "Look after the nodes that share a store."}
}

type nodeListCommand struct{ storeFlags }

func (*nodeListCommand) Doc() cli.Doc {
	return cli.Doc{Summary: "List the nodes, and the work that each has leased."}
}

func (c *nodeListCommand) Run() error {
	return runAndList(c.storeFlags, admin.Nodes, struct{}{}, cli.Table[storage.Node]{
		Head:  "ID\tRUNNING\tCONVERTS\tHOLDS\tNAME\tLEASES",
		Row:   nodeRow,
		Empty: "No node shares this store.",
	})
}

func nodeRow(n storage.Node) string {
	leases := strings.Join(n.Leases, ", ")
	return fmt.Sprintf("%s\t%v\t%v\t%d\t%s\t%s", n.ID, n.Running, n.Converts, n.Holds, n.Name, leases)
}

type nodeForgetCommand struct {
	storeFlags
	ID string `arg:"" help:"As node list shows it."`
}

func (*nodeForgetCommand) Doc() cli.Doc {
	return cli.Doc{Summary: "Give up on a node whose disk is gone, and release the media that its queue held."}
}

func (c *nodeForgetCommand) Run() error {
	return runAndShow(c.storeFlags, admin.ForgetNode, c.ID, func(id string) {
		fmt.Println("Forgot node", id)
	})
}
