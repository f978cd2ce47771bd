CALL zonegen_watch('domain', 'domain', 'name', '{status, rgp_status, nameservers, ds}');
CALL zonegen_watch('host', 'host', 'name', '{addresses}');
