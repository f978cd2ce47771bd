<?xml version="1.0" encoding="UTF-8"?>
<deposit xmlns="urn:ietf:params:xml:ns:rde-1.0" type="FULL" id="1"
    xmlns:d="urn:ietf:params:xml:ns:rdeDomain-1.0" xmlns:e="urn:ietf:params:xml:ns:domain-1.0"
    xmlns:h="urn:ietf:params:xml:ns:rdeHost-1.0" xmlns:s="urn:ietf:params:xml:ns:secDNS-1.1">
  <watermark>2027-01-03T00:00:00Z</watermark>
  <contents>
    <header xmlns="urn:ietf:params:xml:ns:rdeHeader-1.0">
      <tld>koeln</tld>
      <count uri="urn:ietf:params:xml:ns:rdeDomain-1.0">4</count>
    </header>
    <d:domain>
      <d:name>dom.koeln</d:name>
      <d:status s="serverHold">by order</d:status>
      <d:ns><e:hostObj>ns.dom.koeln</e:hostObj><e:hostObj>ns.other.cologne</e:hostObj></d:ns>
      <d:clID>a&amp;b</d:clID>
      <d:crDate>2020-05-06T07:08:09.5Z</d:crDate>
      <d:exDate>2028-05-06T09:08:09+02:00</d:exDate>
      <d:secDNS>
        <s:dsData>
          <s:keyTag>51234</s:keyTag><s:alg>8</s:alg><s:digestType>1</s:digestType>
          <s:digest>00112233445566778899aabbccddeeff00112233</s:digest>
        </s:dsData>
      </d:secDNS>
    </d:domain>
    <d:domain>
      <d:name><![CDATA[ring.koeln]]></d:name>
      <d:status s="pendingDelete"/>
      <d:rgpStatus s="redemptionPeriod"/>
      <d:ns>
        <e:hostAttr>
          <e:hostName>ns.ring.koeln</e:hostName>
          <e:hostAddr ip="v6">2001:db8::7</e:hostAddr>
        </e:hostAttr>
      </d:ns>
    </d:domain>
    <d:domain><d:name>m&#252;ller.koeln</d:name><d:status s="inactive"/></d:domain>
    <d:domain>
      <d:name>example.net</d:name>
      <d:secDNS>
        <s:keyData>
          <s:flags>257</s:flags><s:protocol>3</s:protocol><s:alg>13</s:alg>
          <s:pubKey>GojIhhXUN/u4v54ZQqGSnyhWJwaubCvTmeexv7bR6edb
            krSqQpF64cYbcB7wNcP+e+MAnLr+Wi9xMWyQLc8NAA==</s:pubKey>
        </s:keyData>
      </d:secDNS>
    </d:domain>
    <h:host><h:name>ns.dom.koeln</h:name><h:roid>H1</h:roid><h:addr>192.0.2.7</h:addr></h:host>
    <h:host><h:name>ns.other.cologne</h:name><h:roid>H2</h:roid></h:host>
  </contents>
</deposit>
