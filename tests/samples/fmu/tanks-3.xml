<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="3.0" modelName="tanks" instantiationToken="{tanks}">
  <CoSimulation modelIdentifier="tanks"/>
  <ModelVariables>
    <Float64 name="x" valueReference="0" causality="output"><Dimension start="2"/></Float64>
    <Float64 name="u" valueReference="2" causality="input" start="0 0"><Dimension start="2"/></Float64>
    <Float64 name="load" valueReference="4" causality="input" start="0 0"><Dimension start="2"/></Float64>
    <Float64 name="pole" valueReference="6" causality="parameter" variability="fixed" start="1 2"><Dimension valueReference="20"/></Float64>
    <Float64 name="net_load" valueReference="8" causality="output"/>
    <Float64 name="fault.fail_at" valueReference="9" causality="parameter" variability="fixed" start="1e9"/>
    <Float64 name="fault.nan_at" valueReference="10" causality="parameter" variability="fixed" start="1e9"/>
    <Float64 name="noise" valueReference="11" causality="parameter" variability="fixed" start="0"/>
    <Int32 name="seed" valueReference="12" causality="parameter" variability="fixed" start="0"/>
    <Boolean name="euler" valueReference="13" causality="parameter" variability="fixed" start="false"/>
    <Boolean name="shares" valueReference="14" causality="parameter" variability="fixed" start="false"/>
    <UInt64 name="tanks" valueReference="20" causality="structuralParameter" variability="fixed" start="2"/>
  </ModelVariables>
  <ModelStructure/>
</fmiModelDescription>
