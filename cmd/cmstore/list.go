package main

import (
	"fmt"

	"cmmail/internal/admin"
	"cmmail/internal/cli"
	"cmmail/internal/units"
)

type listCommand struct {
	cli.ConfigFlag
	cli.JSONFlag
}

func (c *listCommand) Run() error {
	cfg, err := c.Load()
	if err != nil {
		return err
	}
	return sendingTable.Print(c.JSONFlag, func(each func(admin.Sending) error) error { return admin.List.Do(cfg, struct{}{}, each) })
}

var sendingTable = cli.Table[admin.Sending]{
	Head:  "ID\tOWNER\tSIZE\tSTATE\tEXPIRES (UTC)\tLINKS\tOPENED\tPLAYED\tDOWNLOADED\tNAME",
	Empty: "The store is empty.",
	Row: func(s admin.Sending) string {
		expires := "never"
		if s.Expires != nil {
			expires = s.Expires.UTC().Format("2006-01-02 15:04")
		}
		var opened, played, downloaded int
		for _, link := range s.Links {
			opened += min(link.Opened, 1)
			downloaded += min(link.Downloads, 1)
			if link.Played > 0 {
				played++
			}
		}
		return fmt.Sprintf("%s\t%s\t%s\t%s\t%s\t%d\t%d\t%d\t%d\t%s",
			s.ID, s.Owner, units.Size(s.Size), s.State, expires, len(s.Links), opened, played, downloaded, s.Name)
	},
}
